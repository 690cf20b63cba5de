#include "dynamics/vague_start.hpp"

#include "support/linalg.hpp"

namespace regimes::dynamics {

/// With J = P A' predicted^-1:  V <- (I - J A) P (I - J A)' + J (Q + V) J'.
void smooth_vague_step(const System& system, ConstMatrixView updated, ConstMatrixView predicted,
                       MatrixView smoothed, MatrixView cross) {
  const Matrix gain_transposed =
      SemidefiniteSolver(predicted).solve(product(system.transition, updated));
  multiply(smoothed, gain_transposed, cross);
  Matrix carried = product(system.state_noise, gain_transposed);
  multiply(smoothed, gain_transposed, carried, 1, 1);
  Matrix kept = product_tn(gain_transposed, system.transition);
  for (Index i = 0; i < kept.rows(); ++i) kept(i, i) -= 1;
  multiply_nt(product(kept, updated), kept, smoothed);
  multiply_tn(gain_transposed, carried, smoothed, 1, 1);
  symmetrize(smoothed);
}

}  // namespace regimes::dynamics
