#pragma once

#include "changepoint/fused_lasso.hpp"
#include "support/linalg.hpp"

namespace regimes::changepoint {

/// Upper and lower bounds on the optimum, from one point.
struct Certificate {
  double objective = 0;
  double lower_bound = 0;
  Vector dual_ratios;  // [t] = |u_t| / penalty_t; at most one everywhere at the optimum
};

/// A run of times joined by positive penalties, as both solvers see it. The pooled least-squares
/// fit is taken out of y, so that a large common level costs no precision.
class FusedBlock {
 public:
  FusedBlock(const FusedProblem& problem, Index first_time, Index end_time);

  Index times() const { return count(starts) - 1; }

  /// Removes from r its least-squares fit on x, and returns that fit's coefficients.
  Vector project(Vector& r) const;

  /// With u_t = sum of x_i r_i over times t and later, the dual's feasible points have u_0 = 0 and
  /// |u_t| <= penalty_t. The residuals, projected and then shrunk, are one. O(Np).
  Certificate certify(const Steps& steps) const;

  /// Whether the objective is zero but for rounding.
  bool is_exact(const Certificate& certificate) const { return certificate.objective <= rounding_; }

  double relative_gap(const Certificate& certificate) const;

  ConstTableView x;
  Vector y;
  Indices starts;
  Vector penalties;  // [t] is the penalty on the jump into time t; [0] is unused
  Vector pooled;

 private:
  SemidefiniteSolver normal_equations_;
  double rounding_ = 0;
};

FusedSolution solve_by_newton(const FusedBlock& block, const FusedOptions& options,
                              Execution& execution);
FusedSolution solve_by_fista(const FusedBlock& block, const FusedOptions& options,
                             Execution& execution);

}  // namespace regimes::changepoint
