#include "dynamics/transition_step.hpp"

#include <cmath>

#include "support/linalg.hpp"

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
    return (sizes.array() > threshold).select(1 - threshold / sizes.array(), 0);
  };
  if (norm == Norm::group) {
    const Vector sizes = a.rowwise().norm();
    const Vector shares = kept_share(sizes);
    a = shares.asDiagonal() * a;
    return shares.dot(sizes);
  }
  const Matrix vectors = right_singular_vectors(a);
  const Matrix rotated = product(a, vectors);
  const Vector sizes = rotated.colwise().norm();
  const Vector shares = kept_share(sizes);
  a = product_nt(rotated * shares.asDiagonal(), vectors);
  return shares.dot(sizes);
}

double norm_of(Norm norm, const Matrix& a) {
  if (norm == Norm::group) return a.rowwise().norm().sum();
  return product(a, right_singular_vectors(a)).colwise().norm().sum();
}

}  // namespace

double TransitionPrior::operator()(const Matrix& a) const {
  const double distance = (a - persistence * Matrix::Identity(a.rows(), a.cols())).squaredNorm();
  return (strength > 0 ? strength * norm_of(norm, a) : 0) + ridge / 2 * distance;
}

Matrix TransitionSolver::solve(const TransitionProblem& problem, const Matrix& a, double tolerance,
                               double share, Execution& execution) {
  const TransitionPrior& prior = problem.prior;
  const Index d = a.rows();
  const Spectrum left = symmetric_spectrum(problem.state_noise);
  const Spectrum right = symmetric_spectrum(problem.gram);
  const auto rotate = [&](const Matrix& m) -> Eigen::ArrayXXd {
    return product(product_tn(left.vectors, m), right.vectors);
  };
  const auto rotate_back = [&](const Eigen::ArrayXXd& m) {
    return product_nt(product(left.vectors, m.matrix()), right.vectors);
  };

  // Rotated, the smooth part is sum(curvature * (A - free)^2) / 2 plus a constant.
  const Vector precision = left.values.cwiseInverse();
  const Vector gram_values = right.values.cwiseMax(1e-14 * right.values.maxCoeff() + kTiny);
  const Eigen::ArrayXXd curvature = (precision * gram_values.transpose()).array() + prior.ridge;
  const Eigen::ArrayXXd free = (rotate(problem.cross).colwise() * precision.array() +
                                prior.ridge * prior.persistence * rotate(Matrix::Identity(d, d))) /
                               curvature;
  gap_ = 0;
  if (prior.strength == 0) return rotate_back(free);

  const auto smooth = [&](const Eigen::ArrayXXd& m) {
    return (curvature * (m - free).square()).sum() / 2;
  };
  if (dual_.rows() != d) dual_.setZero(d, d);
  const double admm_rho = std::exp(curvature.log().mean());
  Eigen::ArrayXXd z = rotate(a);
  Eigen::ArrayXXd y = rotate(dual_);
  const double initial = smooth(z) + prior.strength * norm_of(prior.norm, a);
  double best = initial;
  double bound = -kInfinity;
  Matrix result = a;
  for (Index iteration = 0; iteration < kMaxIterations; ++iteration) {
    execution.poll();
    const Eigen::ArrayXXd x = (curvature * free + admm_rho * z - y) / (curvature + admm_rho);
    const Eigen::ArrayXXd point = kRelaxation * x + (1 - kRelaxation) * z + y / admm_rho;
    Matrix shrunk = rotate_back(point);
    const double norm = shrink(prior.norm, prior.strength / admm_rho, shrunk);
    z = rotate(shrunk);
    y = admm_rho * (point - z);  // a subgradient of the norm, and so feasible for the dual
    const double value = smooth(z) + prior.strength * norm;
    if (value <= best) {
      best = value;
      result = std::move(shrunk);
    }
    bound = std::max(bound, (y * (free - y / (2 * curvature))).sum());
    gap_ = best - bound;
    if (!(gap_ > std::max(tolerance, share * (initial - best)))) break;
  }
  dual_ = rotate_back(y);
  return result;
}

}  // namespace regimes::dynamics
