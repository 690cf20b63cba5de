#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// Weyl: eigenvalue i + j of A + B, counting from the largest at 0, is at most a_i + b_j. The
/// variants differ in the i they try for each eigenvalue: half way, within a window of the last
/// choice, or all. Fiedler pairs the largest of A with the smallest of B.
enum class Bound { middle, greedy, exact, fiedler };

struct LogDeterminant {
  double value = 0;
  std::vector<Vector> by_eigenvalue;  // its derivatives, at the pairing chosen
  double by_noise = 0;
};

/// An upper bound on log |sum_j K_j + noise I|, from each K_j's eigenvalues in descending order.
/// More than two are folded in one at a time.
LogDeterminant bound_logdet(const std::vector<Vector>& spectra, double noise, Bound bound,
                            Index window, Execution& execution);

}  // namespace regimes::surface
