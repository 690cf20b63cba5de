#pragma once

#include <memory>

#include "surface/kernel.hpp"

namespace regimes::surface {

/// A Gaussian process with covariance  sum_j diag(scales_j) K_j diag(scales_j) + diag(noise).
struct Mixture {
  std::vector<Kernel> kernels;
  Matrix scales;  // n x terms
  Vector noise;
  Vector residuals;  // y less its mean

  Index terms() const { return count(kernels); }
};

/// Derivatives of the log-likelihood, added to by each engine.
struct MixtureGradient {
  MixtureGradient(Index rows, Index terms, Index parameters)
      : by_row(Table::Zero(rows, terms + 2)), kernels(Vector::Zero(parameters)) {}

  auto scales(Index term) { return by_row.col(term); }
  auto noise() { return by_row.col(by_row.cols() - 2); }
  auto residuals() { return by_row.col(by_row.cols() - 1); }

  Table by_row;
  Vector kernels;  // at each correlation's offset
};

/// An engine: one way to the log marginal likelihood on fixed points.
class Likelihood {
 public:
  virtual ~Likelihood() = default;

  virtual Index rows() const = 0;
  virtual Index inputs() const = 0;
  /// Minus infinity where the engine cannot evaluate it. Several threads may call this at once.
  virtual double evaluate(const Mixture& mixture, MixtureGradient& gradient,
                          Execution& execution) const = 0;
};

/// Exact, by Cholesky. O(n^3).
std::unique_ptr<Likelihood> make_dense_likelihood(ConstTableView points, Execution& execution);

}  // namespace regimes::surface
