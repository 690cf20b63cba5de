#include "dynamics/observation_model.hpp"

#include "support/linalg.hpp"

namespace regimes::dynamics {

Decorrelated decorrelate(const Matrix& noise, const Indices& observed) {
  const Index k = count(observed);
  Decorrelated result{Matrix::Identity(k, k), Vector::Zero(k)};
  Matrix rest = noise(observed, observed);
  for (Index j = 0; j < k; ++j) {
    // A channel whose noise the earlier ones determine keeps a variance of zero.
    if (!(rest(j, j) > 8 * kEpsilon * noise(observed[j], observed[j]))) continue;
    result.variances[j] = rest(j, j);
    for (Index i = j + 1; i < k; ++i) {
      result.unit_lower(i, j) = rest(i, j) / rest(j, j);
      rest.col(i).tail(k - i) -= result.unit_lower(i, j) * rest.col(j).tail(k - i);
    }
  }
  return result;
}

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
