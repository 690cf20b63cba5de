#include "dynamics/completion.hpp"

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::dynamics {

Completion complete(const System& system, const Pattern& pattern) {
  const Index n = system.channels();
  const Matrix& noise = system.observation_noise;
  // Column i regresses the noise of channel i on that of the observed channels.
  Matrix regression = Matrix::Zero(n, n);
  const Matrix cross = submatrix(noise, pattern.observed, pattern.missing);
  if (count_nonzero(cross) > 0) {
    const Matrix slopes =
        SemidefiniteSolver(submatrix(noise, pattern.observed, pattern.observed)).solve(cross);
    for (Index k = 0; k < slopes.cols(); ++k)
      set_rows(regression.col(pattern.missing[k]), pattern.observed, slopes.col(k));
  }
  for (const Index i : pattern.observed) regression(i, i) = 1;
  const Matrix remainder = identity(n, n) - regression;
  Completion result{Matrix(n, system.states() + system.inputs() + 1 + n),
                    product_tn(remainder, noise)};
  multiply_tn(remainder, system.loadings(), result.map.leftCols(result.map.cols() - n));
  result.map.rightCols(n) = regression.transpose();
  symmetrize(result.noise);
  return result;
}

}  // namespace regimes::dynamics
