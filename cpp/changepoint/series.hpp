#pragma once

#include "support/types.hpp"

namespace regimes::changepoint {

enum class Family { gaussian, poisson, binomial };

/// A regression in time order. Rows with the same time are never split.
struct Series {
  ConstTableView x;         // N x q; the column of ones first, if there is one
  ConstVectorView y;        // N
  ConstVectorView weights;  // N, positive
  ConstVectorView trials;   // N, for the binomial family
  Vector offsets;           // N, added to x . b
  Indices starts;           // T + 1: the first row of each time, then N
  ConstVectorView ticks;    // T: each time, in steps
  bool intercept = true;
  Family family = Family::gaussian;

  Index rows() const { return x.rows(); }
  Index times() const { return count(starts) - 1; }
  Index features() const { return x.cols() - intercept; }
  Index rows_between(Index first_time, Index end_time) const {
    return starts[end_time] - starts[first_time];
  }
  /// The steps from the time before.
  double gap(Index t) const { return ticks[t] - ticks[t - 1]; }
};

/// The first time of each segment, then T: {0, T} means no change.
using Edges = Indices;

/// offsets + x . b, with a row of `coefficients` for each segment.
Vector linear_predictor(const Series& series, const Edges& edges, const Table& coefficients);

}  // namespace regimes::changepoint
