#pragma once

// Dynamic programming over the cuts of a SegmentCost. Adding rows never lowers a segment's cost,
// so the last cost computed from a start bounds all later ones, and a start is costed again only
// when that bound could win. For least squares this is exact at any minimum length.

#include "changepoint/segment_cost.hpp"

namespace regimes::changepoint {

/// The segmentation with the least total cost plus `penalty` a boundary.
Edges best_partition(SegmentCost& cost, Index min_rows, double penalty, Execution& execution);

/// The one with exactly `changes` boundaries; empty if the cuts allow none.
Edges best_partition_into(SegmentCost& cost, Index min_rows, Index changes, Execution& execution);

}  // namespace regimes::changepoint
