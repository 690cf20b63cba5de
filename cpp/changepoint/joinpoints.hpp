#pragma once

#include "changepoint/level.hpp"
#include "support/execution.hpp"

namespace regimes::changepoint {

/// The `bends` vertices of the continuous broken line with the least weighted squared error; empty
/// if they do not fit. The best line up to a vertex costs the lower envelope of some quadratics in
/// its height there (Fearnhead, Maidstone and Letchford, 2019). O(bends T^2) quadratics.
Changes best_joinpoints(const Series& series, const Working& working, Index bends, Index min_rows,
                        Execution& execution);

}  // namespace regimes::changepoint
