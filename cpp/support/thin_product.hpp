#pragma once

#include "support/types.hpp"

namespace regimes {

/// Whether a matrix is small enough to stay in the cache while a long one streams past it.
inline bool is_thin(ConstMatrixView a) { return a.size() <= 128 * 128; }

/// c = a b', for a thin a. A general product would repack b and clear c first, which at these sizes
/// costs as much as the arithmetic.
void thin_multiply_nt(ConstMatrixView a, ConstMatrixView b, MatrixView c);

}  // namespace regimes
