#pragma once

#include "support/execution.hpp"

namespace regimes::dynamics {

/// Whether the spectral radius is below 1 by a small margin.
bool is_stable(const Matrix& a);

/// The stable matrix nearest to `to` on the line from `from`, which must be stable.
Matrix last_stable(const Matrix& from, const Matrix& to);

/// A stable A that nearly minimizes tr(A gram A') - 2 tr(cross A'), by constraint generation
/// (Siddiqi, Boots and Gordon, 2007).
Matrix stable_least_squares(const Matrix& gram, const Matrix& cross, Execution& execution);

}  // namespace regimes::dynamics
