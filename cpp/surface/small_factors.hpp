#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// So many entries stay in the cache while a long matrix streams past them.
constexpr Index kLargestSmallFactor = 16384;
using SmallFactor = Eigen::Map<const Table>;
using SmallFactors = std::vector<SmallFactor>;

/// out = kron(factors) x', for small factors. A few of x's rows at a time pass through all of them
/// while in the cache, each row in its own vector lane. A general product would repack x and clear
/// out for every factor, which at these sizes costs as much as the arithmetic.
void multiply_small_nt(const SmallFactors& factors, ConstMatrixView x, MatrixView out,
                       Execution& execution);

}  // namespace regimes::surface
