#pragma once

#include "support/execution.hpp"

namespace regimes::dynamics {

enum class Norm { nuclear, group };

/// strength * norm(A) + ridge / 2 * |A - persistence * I|_F^2, the negative log prior of A.
struct TransitionPrior {
  Norm norm = Norm::nuclear;
  double strength = 0;
  double ridge = 0;
  double persistence = 0;

  double operator()(const Matrix& a) const;
};

/// Minimize  tr(Q^-1 (A gram A' / 2 - cross A')) + prior(A).
struct TransitionProblem {
  Matrix gram, cross, state_noise;
  TransitionPrior prior;
};

/// ADMM, whose smooth step is diagonal in the eigenvectors of Q and of `gram`. It keeps its dual
/// variable from one problem to the next.
class TransitionSolver {
 public:
  /// Improves `a` until the duality gap is within `tolerance`, or within `share` of the gain so
  /// far. Never returns a worse matrix.
  Matrix solve(const TransitionProblem& problem, const Matrix& a, double tolerance, double share,
               Execution& execution);

  double gap() const { return gap_; }

 private:
  Matrix dual_;
  double gap_ = 0;
};

}  // namespace regimes::dynamics
