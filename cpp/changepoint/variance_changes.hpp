#pragma once

#include "changepoint/series.hpp"

namespace regimes::changepoint {

struct VarianceChanges {
  Edges edges;
  Vector variances;
  double penalty = 0;  // in units of -2 log-likelihood
};

/// Cuts the series into runs of equal variance, from each time's sum of squared innovations.
/// The cuts are chosen on a coarse grid and then moved to their best times. One of the ascending
/// `dated` times, at which the mean changes, need not pay for its date again. O(T).
VarianceChanges find_variance_changes(const Series& series, const Vector& energy,
                                      const Indices& dated, double least_variance,
                                      double least_in_part);

}  // namespace regimes::changepoint
