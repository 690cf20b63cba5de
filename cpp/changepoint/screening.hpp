#pragma once

#include "changepoint/family.hpp"
#include "support/execution.hpp"

namespace regimes::changepoint {

/// For each column, the largest likelihood ratio (a chi-squared value) with which forward
/// selection took it in, over half-overlapping windows of halving lengths. Selection stops below
/// `threshold`. This lets the search leave out the many features that matter nowhere.
Vector feature_evidence(const Series& series, double threshold, Execution& execution);

}  // namespace regimes::changepoint
