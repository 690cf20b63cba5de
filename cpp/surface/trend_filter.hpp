#pragma once

// A Kalman filter for one site's baseline, in continuous time, since a surface's times may be
// uneven or repeated:
//
//   y(t) = level(t) + ar(t) + x(t)' b(t) + noise,    d level = slope dt + dW
//
// The slope and the coefficients b walk, and ar is an Ornstein-Uhlenbeck process. The gains do not
// depend on y, so one pass over the covariances, O(n d^2), serves any number of columns at O(n d).

#include "support/execution.hpp"

namespace regimes::surface {

/// The entries of a row of variances. Walks are for each unit of time. Then come each regressor's
/// first variance, and then each one's walk.
enum TrendVariance : Index {
  kWhiteNoise,
  kFirstLevel,
  kLevelWalk,
  kFirstSlope,
  kSlopeWalk,
  kArVariance,
  kArTime,  // in which the correlation falls to 1 / e
  kTrendVariances,
};

struct TrendRows {
  ConstVectorView times;  // ascending
  ConstTableView regressors;
};

/// With K a draw's covariance of the rows after the first, given the first: log |K|, and for each
/// column c, c' K^-1 c and c' K^-1 y, where y is the first column.
struct TrendScores {
  Vector log_determinants;
  Table squares, crosses;  // draws x columns
};
TrendScores score_columns(const TrendRows& rows, ConstTableView variances, ConstTableView columns,
                          Execution& execution);

/// Each row's value without its noise, given all rows.
struct SmoothedTrend {
  Vector means, variances;
  Vector innovations;  // standardized; NaN where y is
  double log_likelihood;
  Table errors;  // joint draws of the values less their means, a column for each path
};
/// NaN in `y` is missing. `normals` has `normals_in_a_row` rows for each row, and a column a path.
SmoothedTrend smooth_trend(const TrendRows& rows, ConstVectorView variances, ConstVectorView y,
                           ConstTableView normals, Execution& execution);

constexpr Index normals_in_a_row(Index regressors) { return 5 + regressors; }

}  // namespace regimes::surface
