#pragma once

// Places worth trying as boundaries, where a series is too long to try each time index.

#include "changepoint/segmentation.hpp"

namespace regimes::changepoint {

/// Each boundary moved to where its two segments' present coefficients fit best. O(Nq).
Edges moved_boundaries(const Series& series, const Segmentation& fit, Index min_rows);

/// The first and last times of the `most` stretches over which the level moved furthest for the
/// errors, apart from its usual slope. They do not overlap. O(N log T).
std::vector<std::pair<Index, Index>> steepest_stretches(const Series& series,
                                                        const Segmentation& fit, Index min_rows,
                                                        Index most);

/// Times at doubling distances on both sides of each boundary.
Indices surroundings(const Edges& edges);

/// The ends of the windows, of any dyadic length, in which the residuals go with some feature more
/// than `threshold` (a chi-squared value) allows; the `most` strongest. O(Nq).
Indices suspicious_windows(const Series& series, const Segmentation& fit, double threshold,
                           Index most);

}  // namespace regimes::changepoint
