#include "dynamics/completion.hpp"

#include "support/linalg.hpp"

namespace regimes::dynamics {

Completion complete(const System& system, const Pattern& pattern) {
  const Index n = system.channels();
  const Matrix& noise = system.observation_noise;
  // Column i regresses the noise of channel i on that of the observed channels.
  Matrix regression = Matrix::Zero(n, n);
  const Matrix cross = noise(pattern.observed, pattern.missing);
  if (!cross.isZero(0)) {
    regression(pattern.observed, pattern.missing) =
        SemidefiniteSolver(Matrix(noise(pattern.observed, pattern.observed))).solve(cross);
  }
  for (const Index i : pattern.observed) regression(i, i) = 1;
  const Matrix remainder = Matrix::Identity(n, n) - regression;
  Completion result{Matrix(n, system.states() + system.inputs() + 1 + n),
                    product_tn(remainder, noise)};
  result.map << product_tn(remainder, system.loadings()), regression.transpose();
  symmetrize(result.noise);
  return result;
}

}  // namespace regimes::dynamics
