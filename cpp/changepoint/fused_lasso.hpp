#pragma once

// The group fused lasso with a regression design:
//   minimize  sum_i (y_i - x_i . b_t(i))^2 / 2  +  sum_t penalty_t |b_t - b_(t-1)|_2,
// where t(i) is the time index of row i.

#include "support/execution.hpp"

namespace regimes::changepoint {

struct FusedProblem {
  ConstTableView x;           // N x p
  ConstVectorView y;          // N
  Indices starts;             // T + 1: the first row of each time, then N
  ConstVectorView penalties;  // T - 1: [t - 1] is the penalty on the jump into time t

  Index times() const { return count(starts) - 1; }
};

/// Coefficients that are constant between jumps.
struct Steps {
  Indices jumps;  // times at which a new value begins, ascending
  Table values;   // (jumps + 1) x p
};

struct FusedSolution {
  Steps steps;
  double objective = 0;
  double gap = 0;  // the duality gap, as a share of the objective
  Index iterations = 0;
};

enum class FusedMethod { newton, fista };

struct FusedOptions {
  FusedMethod method = FusedMethod::newton;
  double tolerance = 1e-8;
  Index max_iterations = 1000;
};

FusedSolution group_fused_lasso(const FusedProblem& problem, const FusedOptions& options,
                                Execution& execution);

/// The least factor on the (positive) penalties at which the solution has no jump.
double largest_useful_penalty(const FusedProblem& problem);

}  // namespace regimes::changepoint
