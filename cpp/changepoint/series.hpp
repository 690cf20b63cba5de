#pragma once

#include "support/types.hpp"

namespace regimes::changepoint {

enum class Family { gaussian, poisson };

/// A regression in time order. Rows with the same time are never split.
struct Series {
  ConstTableView x;         // N x q; the column of ones first, if there is one
  ConstVectorView y;        // N
  ConstVectorView weights;  // N, positive
  Vector offsets;           // N, added to x . b
  Indices starts;           // T + 1: the first row of each time, then N
  bool intercept = true;
  Family family = Family::gaussian;

  Index rows() const { return x.rows(); }
  Index times() const { return count(starts) - 1; }
  Index rows_between(Index first_time, Index end_time) const {
    return starts[end_time] - starts[first_time];
  }
};

/// The first time of each segment, then T: {0, T} means no change.
using Edges = Indices;

/// The weighted least-squares problem that matches the loss near one fit.
struct Working {
  Vector response;
  Vector weights;
};

/// offsets + x . b, with a row of `coefficients` for each segment.
Vector linear_predictor(const Series& series, const Edges& edges, const Table& coefficients);

/// A linear predictor from which reweighted least squares converges.
Vector starting_predictor(const Series& series);

/// Twice the weighted negative log-likelihood of row i at unit dispersion, less its minimum.
double deviance(const Series& series, Index i, double predictor);

/// Signed square roots of the deviances.
Vector deviance_residuals(const Series& series, const Vector& predictor);

/// The gradient is exact. Expected counts below `least_mean` are raised to it in the curvature.
Working linearize(const Series& series, const Vector& predictor, double least_mean = 0);

}  // namespace regimes::changepoint
