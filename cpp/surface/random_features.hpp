#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// For each point and each draw, sum_k cos(2 pi (frequency_k . x + phase_k)) over that draw's own
/// `per_draw` features. `fourier_features` has a row for each input and a last one of phases.
Table sum_fourier_features(ConstTableView points, ConstTableView fourier_features, Index per_draw,
                           Execution& execution);

}  // namespace regimes::surface
