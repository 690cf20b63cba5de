#pragma once

// The fused lasso restricted to a few jumps. Since c |d| = min over theta >= 0 of
// |d|^2 / (2 theta) + c^2 theta / 2, it becomes a smooth convex problem in one variance theta a
// jump, and for given variances a chain that one backward and one forward sweep solve.

#include "support/execution.hpp"

namespace regimes::changepoint {

/// A segment, and the jump into it. The first link's jump is ignored.
struct Link {
  Index time_index = 0;
  double penalty = 0;
  double variance = 0;
  Matrix gram;   // X'X over the segment
  Vector cross;  // X'y
};

struct ChainSolution {
  Table values;  // a row for each link
  Index steps = 0;
};

/// Takes projected Newton steps in the variances, each O(links * p^3), until the optimality
/// conditions hold to the relative `tolerance` or no step helps.
ChainSolution optimize_variances(std::vector<Link>& links, double tolerance, Execution& execution);

}  // namespace regimes::changepoint
