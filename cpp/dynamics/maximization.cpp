#include <algorithm>
#include <cmath>

#include "dynamics/em.hpp"
#include "dynamics/stability.hpp"
#include "support/linalg.hpp"

namespace regimes::dynamics {
namespace {

/// Without floors the likelihood is unbounded, as for a constant channel or a single sequence.
constexpr double kLeastNoise = 1e-6;
constexpr double kLeastInitialVariance = 1e-2;
/// EM needs only a better A, so its solver stops within this share of the possible gain.
constexpr double kTransitionShare = 0.02;
constexpr double kTransitionTolerance = 1e-9;

/// Clipping a sample covariance's eigenvalues maximizes the likelihood above the floor.
void raise_to(double floor, Matrix& covariance) {
  if (covariance.isDiagonal(0)) {
    covariance.diagonal() = covariance.diagonal().cwiseMax(floor);
    return;
  }
  symmetrize(covariance);
  Matrix excess = covariance;
  excess.diagonal().array() -= floor;
  if (cholesky(excess)) return;
  const Spectrum spectrum = symmetric_spectrum(covariance);
  covariance =
      product_nt(spectrum.vectors * spectrum.values.cwiseMax(floor).asDiagonal(), spectrum.vectors);
  symmetrize(covariance);
}

/// The sum of (target - w x)(target - w x)', from the sums of their products.
Matrix residual_products(const Matrix& targets, const Matrix& cross, const Matrix& gram,
                         const Matrix& w) {
  Matrix result = targets + product_nt(product(w, gram) - 2 * cross, w);
  symmetrize(result);
  return result;
}

/// Least squares in the `free` columns of w.
void regress(const SemidefiniteSolver& solver, const Matrix& gram, const Matrix& cross,
             const Indices& free, Matrix& w) {
  const Matrix unexplained = cross - product(w, gram);
  w(Eigen::all, free) +=
      solver.solve(Matrix(unexplained(Eigen::all, free).transpose())).transpose();
}

void maximize_observations(const Expectations& sums, const Estimation& estimation, System& system) {
  const Index d = system.states();
  const Index m = system.inputs();
  const Index k = d + m + 1;
  Indices free;
  for (Index j = 0; j < k; ++j) {
    if (estimation.frees(j < d ? "emission" : j < d + m ? "observation_inputs" : "offset")) {
      free.push_back(j);
    }
  }
  Matrix w = system.loadings();
  Matrix noise = system.observation_noise;
  if (sums.unobserved.size() == 0) {
    regress(SemidefiniteSolver(Matrix(sums.all(free, free))), sums.all, sums.y_x, free, w);
    noise = residual_products(sums.y_y, sums.y_x, sums.all, w) / sums.all(k - 1, k - 1);
    if (!estimation.full_noise) noise = Matrix(noise.diagonal().asDiagonal());
  }
  for (Index i = 0; i < sums.unobserved.cols() / k; ++i) {
    const Matrix gram = sums.all - sums.unobserved.middleCols(i * k, k);
    const Matrix cross = sums.y_x.row(i);
    const double observed = gram(k - 1, k - 1);
    if (observed < 0.5) continue;
    Matrix row = w.row(i);
    regress(SemidefiniteSolver(Matrix(gram(free, free))), gram, cross, free, row);
    noise(i, i) = residual_products(sums.y_y.block(i, i, 1, 1), cross, gram, row)(0, 0) / observed;
    w.row(i) = row;
  }
  system.emission = w.leftCols(d);
  system.observation_inputs = w.middleCols(d, m);
  system.offset = w.rightCols(1);
  if (estimation.frees("observation_noise")) system.observation_noise = noise;
}

void maximize_dynamics(const Expectations& sums, const Estimation& estimation, System& system,
                       TransitionSolver& solver, Execution& execution) {
  const Index d = system.states();
  const Index m = system.inputs();
  const Matrix earlier = sums.all - sums.last;
  const double transitions = earlier(d + m, d + m);
  if (transitions < 0.5) return;
  const Matrix gram = earlier.topLeftCorner(d + m, d + m);
  const Matrix cross = sums.next.leftCols(d + m);

  // The best B for a given A is base - A * slope; substituting it leaves a problem in A alone.
  Matrix base = system.state_inputs;
  Matrix slope = Matrix::Zero(d, m);
  if (m > 0 && estimation.frees("state_inputs")) {
    const SemidefiniteSolver inputs(gram.bottomRightCorner(m, m));
    base = inputs.solve(cross.rightCols(m).transpose()).transpose();
    slope = inputs.solve(gram.bottomLeftCorner(m, d)).transpose();
  }
  if (estimation.frees("transition")) {
    const TransitionProblem problem{
        gram.topLeftCorner(d, d) - product(slope, gram.bottomLeftCorner(m, d)),
        cross.leftCols(d) - product(base, gram.bottomLeftCorner(m, d)), system.state_noise,
        estimation.prior};
    const Matrix a = solver.solve(problem, system.transition, kTransitionTolerance * transitions,
                                  kTransitionShare, execution);
    // The problem is convex, so every point on the way to a better matrix is better too.
    system.transition = estimation.stable ? last_stable(system.transition, a) : a;
  }
  system.state_inputs = base - product(system.transition, slope);
  if (estimation.frees("state_noise")) {
    Matrix w(d, d + m);
    w << system.transition, system.state_inputs;
    system.state_noise =
        residual_products((sums.all - sums.first).topLeftCorner(d, d), cross, gram, w) /
        transitions;
  }
}

void maximize_start(const Expectations& sums, const Estimation& estimation, System& system) {
  const Index d = system.states();
  const Index one = sums.first.rows() - 1;
  const double weight = sums.first(one, one) + estimation.initial_weight;
  const Matrix mean = sums.first.topRightCorner(d, 1) / weight;
  Matrix products = sums.first.topLeftCorner(d, d);
  products.diagonal().array() += estimation.initial_weight * estimation.initial_variance;
  if (estimation.frees("initial_mean")) system.initial_mean = mean;
  if (estimation.frees("initial_cov")) {
    system.initial_cov =
        residual_products(products / weight, mean, Matrix::Ones(1, 1), system.initial_mean);
  }
}

}  // namespace

double penalty(const System& system, const Estimation& estimation) {
  const double on_transition = estimation.prior(system.transition);
  if (estimation.initial_weight == 0) return on_transition;
  // The Kullback-Leibler divergence from the prior's sequences to the first state.
  const Index d = system.states();
  Matrix factor = system.initial_cov / estimation.initial_variance;
  Matrix whitened(d, d + 1);
  if (!cholesky(factor)) return kInfinity;
  whitened << Matrix::Identity(d, d), system.initial_mean / std::sqrt(estimation.initial_variance);
  solve_lower(factor, whitened);
  const double divergence = (whitened.squaredNorm() - real(d) + cholesky_logdet(factor)) / 2;
  return on_transition + estimation.initial_weight * divergence;
}

void apply_floors(System& system, const Estimation& estimation) {
  if (estimation.frees("observation_noise")) raise_to(kLeastNoise, system.observation_noise);
  if (estimation.frees("state_noise")) raise_to(kLeastNoise, system.state_noise);
  if (estimation.frees("initial_cov")) raise_to(kLeastInitialVariance, system.initial_cov);
}

System maximize(const System& system, const Expectations& sums, const Estimation& estimation,
                TransitionSolver& solver, Execution& execution) {
  System next = system;
  maximize_observations(sums, estimation, next);
  maximize_dynamics(sums, estimation, next, solver, execution);
  maximize_start(sums, estimation, next);
  apply_floors(next, estimation);
  return next;
}

}  // namespace regimes::dynamics
