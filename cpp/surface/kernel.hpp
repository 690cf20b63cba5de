#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// Parameters, with l a length scale and f a frequency:
///   rbf and the Materns:  log l
///   periodic:             log l, f;        exp(-2 sin^2(pi f t) / l^2)
///   spectral:             for each component, its weight's logit, log l, f;
///                         sum of weight * exp(-t^2 / (2 l^2)) * cos(2 pi f t)
enum class Shape { rbf, matern12, matern32, matern52, periodic, spectral };

/// A correlation along one input, as a function of the lag.
struct Correlation {
  Shape shape = Shape::rbf;
  Vector parameters;
  Index offset = 0;  // of the parameters among the model's

  /// `jacobian`, if given, becomes lags x parameters. Lags must not be negative.
  void evaluate(ConstVectorView lags, Vector& values, Matrix* jacobian = nullptr) const;
};

/// A product of correlations, one for each input.
using Kernel = std::vector<Correlation>;

/// The distinct values of a column, and which one each row has.
struct Levels {
  explicit Levels(const Vector& column);

  Vector values;
  Indices of_row;
};

/// The correlation between each of `a` and each of `b`.
Matrix correlation_table(const Correlation& correlation, const Vector& a, const Vector& b);

/// The kernel between the rows of a and of b. Each pair of distinct values is evaluated once.
Matrix kernel_matrix(const Kernel& kernel, ConstTableView a, ConstTableView b,
                     Execution& execution);

}  // namespace regimes::surface
