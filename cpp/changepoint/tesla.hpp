#pragma once

// TESLA, in which each coefficient changes on its own:
//   minimize  sum_i w_i (y_i - x_i . b_t(i))^2 / 2
//             + sparsity * sum_t |b_t|_1 + fusion * sum_t |b_t - b_(t-1)|_1.

#include "support/execution.hpp"

namespace regimes::changepoint {

struct TeslaProblem {
  ConstTableView x;
  ConstVectorView y;
  ConstVectorView weights;  // zero holds a row out
  Indices starts;           // T + 1: the first row of each time, then N
  double sparsity = 0;
  double fusion = 0;
  bool intercept = true;  // the first column, which `sparsity` then spares
};

struct TeslaSolution {
  Matrix coefficients;  // T x p
  bool converged = false;
};

/// By FISTA from `start` (T x p), until the gradient map has shrunk to `tolerance` of the gradient
/// at zero.
TeslaSolution solve_tesla(const TeslaProblem& problem, ConstMatrixView start, double tolerance,
                          Index max_iterations, Execution& execution);

}  // namespace regimes::changepoint
