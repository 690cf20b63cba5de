#pragma once

#include "support/execution.hpp"

namespace regimes::effect {

/// Minimizes |a' w - b|^2 + ridge |w|^2 over weights w >= 0 that sum to one. a has a row for each
/// weight, and ridge > 0. Returns w, and whether it converged. Linear in the number of weights.
std::pair<Vector, bool> simplex_ridge(ConstTableView a, ConstVectorView b, double ridge,
                                      Execution& execution);

}  // namespace regimes::effect
