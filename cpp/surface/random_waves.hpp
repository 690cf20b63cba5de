#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// For each point and each draw, sum_k cos(2 pi (frequency_k . x + phase_k)) over that draw's own
/// `per_draw` waves. `waves` has a row for each input and a last one of phases.
Table sum_waves(ConstTableView points, ConstTableView waves, Index per_draw, Execution& execution);

}  // namespace regimes::surface
