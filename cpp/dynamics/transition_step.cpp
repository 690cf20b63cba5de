#include "dynamics/transition_step.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::dynamics {
namespace {

constexpr Index kMaxIterations = 5000;
constexpr double kRelaxation = 1.6;

/// The rotation after which a's columns are orthogonal, and their norms its singular values.
Matrix right_singular_vectors(const Matrix& a) {
  return symmetric_spectrum(product_tn(a, a)).vectors;
}

/// Replaces a by the minimizer of |x - a|^2 / 2 + threshold * norm(x), and returns norm(x).
double shrink(Norm norm, double threshold, Matrix& a) {
  const auto kept_share = [&](const Vector& sizes) -> Vector {
    Vector shares(sizes.size());
    for (Index k = 0; k < sizes.size(); ++k)
      shares[k] = sizes[k] > threshold ? 1 - threshold / sizes[k] : 0;
    return shares;
  };
  if (norm == Norm::group) {
    const Vector sizes = roots_of(squared_row_norms(a));
    const Vector shares = kept_share(sizes);
    a = scaled_rows(shares, a);
    return dot(shares, sizes);
  }
  const Matrix vectors = right_singular_vectors(a);
  const Matrix rotated = product(a, vectors);
  const Vector sizes = roots_of(squared_column_norms(rotated));
  const Vector shares = kept_share(sizes);
  a = product_nt(scaled_columns(rotated, shares), vectors);
  return dot(shares, sizes);
}

double matrix_norm(Norm norm, const Matrix& a) {
  if (norm == Norm::group) return sum_of(roots_of(squared_row_norms(a)));
  return sum_of(roots_of(squared_column_norms(product(a, right_singular_vectors(a)))));
}

}  // namespace

double TransitionPrior::operator()(const Matrix& a) const {
  Matrix departure = a;
  add_to_diagonal(departure, -persistence);
  const double distance = squared_norm(departure);
  return (strength > 0 ? strength * matrix_norm(norm, a) : 0) + ridge / 2 * distance;
}

Matrix TransitionSolver::solve(const TransitionProblem& problem, const Matrix& a, double tolerance,
                               double share, Execution& execution) {
  const TransitionPrior& prior = problem.prior;
  const Index d = a.rows();
  const Spectrum left = symmetric_spectrum(problem.state_noise);
  const Spectrum right = symmetric_spectrum(problem.gram);
  const auto rotate = [&](const Matrix& m) {
    return product(product_tn(left.vectors, m), right.vectors);
  };
  const auto rotate_back = [&](const Matrix& m) {
    return product_nt(product(left.vectors, m), right.vectors);
  };

  // Rotated, the smooth part is sum(curvature * (A - free)^2) / 2 plus a constant.
  const double least_gram = 1e-14 * largest_of(right.values) + kTiny;
  const Matrix cross = rotate(problem.cross);
  const Matrix pull = prior.ridge * prior.persistence * rotate(identity(d, d));
  Matrix curvature(d, d);
  Matrix free(d, d);
  for (Index j = 0; j < d; ++j) {
    for (Index i = 0; i < d; ++i) {
      const double precision = 1 / left.values[i];
      curvature(i, j) = precision * std::max(right.values[j], least_gram) + prior.ridge;
      free(i, j) = (precision * cross(i, j) + pull(i, j)) / curvature(i, j);
    }
  }
  gap_ = 0;
  if (prior.strength == 0) return rotate_back(free);

  const auto smooth = [&](const Matrix& m) {
    const Matrix departure = m - free;
    return dot(entrywise(curvature, departure), departure) / 2;
  };
  if (dual_.rows() != d) dual_.setZero(d, d);
  const double admm_rho = std::exp(sum_of_logs(curvature) / real(d * d));
  Matrix z = rotate(a);
  Matrix y = rotate(dual_);
  const double initial = smooth(z) + prior.strength * matrix_norm(prior.norm, a);
  double best = initial;
  double bound = -kInfinity;
  Matrix result = a;
  Matrix point(d, d);
  for (Index iteration = 0; iteration < kMaxIterations; ++iteration) {
    execution.poll();
    for (Index k = 0; k < d * d; ++k) {
      const double x =
          (curvature(k) * free(k) + admm_rho * z(k) - y(k)) / (curvature(k) + admm_rho);
      point(k) = kRelaxation * x + (1 - kRelaxation) * z(k) + y(k) / admm_rho;
    }
    Matrix shrunk = rotate_back(point);
    const double norm = shrink(prior.norm, prior.strength / admm_rho, shrunk);
    z = rotate(shrunk);
    y = point - z;
    y *= admm_rho;  // a subgradient of the norm, and so feasible for the dual
    const double value = smooth(z) + prior.strength * norm;
    if (value <= best) {
      best = value;
      result = std::move(shrunk);
    }
    double dual_value = 0;
    for (Index k = 0; k < d * d; ++k) dual_value += y(k) * (free(k) - y(k) / (2 * curvature(k)));
    bound = std::max(bound, dual_value);
    gap_ = best - bound;
    if (!(gap_ > std::max(tolerance, share * (initial - best)))) break;
  }
  dual_ = rotate_back(y);
  return result;
}

}  // namespace regimes::dynamics
