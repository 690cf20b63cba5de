#pragma once

// From the parameters to the Gaussian process on some rows: the surface, its softmax, and the
// mixture of the regimes.

#include "support/matrices.hpp"
#include "surface/parameters.hpp"

namespace regimes::surface {

/// Keeps the covariance invertible when the data have no noise. Of standardized y.
constexpr double kLeastNoise = 1e-7;

struct FourierValues {
  Table cosines;  // rows x features
  Table sines;
};
FourierValues fourier_values(const Table& fourier_features, ConstTableView points,
                             Execution& execution);

/// Each regime's w, rows x regimes, from `weights` on the columns of [fixed, cosines].
Matrix regime_logits(ConstTableView weights, ConstTableView fixed, ConstTableView cosines,
                     Execution& execution);

/// The regimes' shares of each row, and a measure of how mixed they are.
struct Shares {
  Shares() = default;
  explicit Shares(Matrix logits);

  /// The sum over regimes of  sum s (1 - s) / sum s.  Without the division a regime could dodge a
  /// penalty on it by a tiny share and a huge variance.
  double impurity() const { return real(values.cols()) - sum_of(purities); }
  /// Its derivative in one share.
  double impurity_slope(Index i, Index r) const {
    return (purities[r] - 2 * values(i, r)) / totals[r];
  }

  /// Turns derivatives in row i's shares into those in its logits, in place.
  void backpropagate(Index i, double* adjoints) const {
    double average = 0;
    for (Index r = 0; r < values.cols(); ++r) average += values(i, r) * adjoints[r];
    for (Index r = 0; r < values.cols(); ++r) adjoints[r] = values(i, r) * (adjoints[r] - average);
  }

  Matrix values;  // rows x regimes
  Vector totals;
  Vector purities;
};

/// A Gaussian process with covariance  sum_j diag(scales_j) K_j diag(scales_j) + diag(noise).
struct Mixture {
  Index rows() const { return noise.size(); }
  Index terms() const { return count(kernels); }
  Matrix scales_of(ConstMatrixView other_loads) const { return scaled_columns(other_loads, sds); }

  std::vector<Kernel> kernels;
  Vector means;
  Vector sds;
  Matrix loads;   // rows x terms: each function's weight in each row
  Matrix scales;  // those times its sd
  Vector noise;
  Vector residuals;  // y less its mean
};

Mixture mix(const Parameters& parameters, const Shares& shares, ConstVectorView y);

/// sum_j diag(a_scales_j) K_j(a, b) diag(b_scales_j): the covariance of two sets, without noise.
Matrix mixture_covariance(const std::vector<Kernel>& kernels, ConstTableView a,
                          ConstMatrixView a_scales, ConstTableView b, ConstMatrixView b_scales,
                          Execution& execution);

/// Derivatives of the log-likelihood, added to by each back end.
struct MixtureGradient {
  MixtureGradient(Index rows, Index terms, Index parameters)
      : by_row(Table::Zero(rows, terms + 2)), kernels(Vector::Zero(parameters)) {}

  auto scales(Index term) { return by_row.col(term); }
  auto noise() { return by_row.col(by_row.cols() - 2); }
  auto residuals() { return by_row.col(by_row.cols() - 1); }

  Table by_row;
  Vector kernels;  // at each correlation's offset
};

}  // namespace regimes::surface
