#pragma once

// Large dense algebra in blocks, which run on several threads and can be interrupted.

#include "support/execution.hpp"

namespace regimes {

/// As `cholesky`. The strict upper triangle is left undefined.
[[nodiscard]] bool blocked_cholesky(Matrix& a, Execution& execution);

/// (L L')^-1 for L in the lower triangle of `factor`. 2 n^3 / 3 flops.
Matrix inverse_from_cholesky(const Matrix& factor, Execution& execution);

/// c = a' b', split over the longer side of c.
void blocked_multiply_tt(ConstMatrixView a, ConstMatrixView b, MatrixView c, Execution& execution);

}  // namespace regimes
