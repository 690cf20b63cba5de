#pragma once

#include "changepoint/series.hpp"

namespace regimes::changepoint {

struct VarianceChanges {
  Edges edges;
  Vector variances;
};

/// What a change in variance must gain, in units of -2 log-likelihood.
double variance_change_penalty(const Series& series);

/// Cuts the series into runs of equal variance, from each time's sum of squared innovations.
/// The cuts are chosen on a coarse grid and then moved to their best times. O(T).
VarianceChanges find_variance_changes(const Series& series, const Vector& energy,
                                      double least_variance);

}  // namespace regimes::changepoint
