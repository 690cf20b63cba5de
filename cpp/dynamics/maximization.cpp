#include <algorithm>
#include <cmath>

#include "dynamics/em.hpp"
#include "dynamics/stability.hpp"
#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::dynamics {
namespace {

/// Without floors the likelihood is unbounded, as for a constant channel or a single sequence.
constexpr double kLeastNoise = 1e-6;
constexpr double kLeastInitialVariance = 1e-2;
/// EM needs only a better A, so its solver stops within this share of the possible gain.
constexpr double kTransitionShare = 0.02;
constexpr double kTransitionTolerance = 1e-9;
/// A channel's own part takes at most some 7,000 steps to fade by half, so that it stays stable.
constexpr double kMostPersistent = 0.9999;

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
void regress(const Matrix& gram, const Matrix& cross, const Indices& free, Matrix& w) {
  const Matrix explained = product(w, gram);
  const Matrix own = submatrix(gram, free, free);
  Matrix unexplained(count(free), w.rows());
  for (Index j = 0; j < count(free); ++j) {
    for (Index i = 0; i < w.rows(); ++i)
      unexplained(j, i) = cross(i, free[j]) - explained(i, free[j]);
  }
  const Matrix change = SemidefiniteSolver(own).solve(unexplained);
  for (Index j = 0; j < count(free); ++j) {
    for (Index i = 0; i < w.rows(); ++i) w(i, free[j]) += change(j, i);
  }
}

Matrix corner(const Matrix& a, Index size) { return a.topLeftCorner(size, size); }

void maximize_observations(const Expectations& sums, const Estimation& estimation, System& system) {
  const Index d = system.states();
  const Index shared = estimation.shared_states(system);
  const Index m = system.inputs();
  const Index k = d + m + 1;
  Indices free;
  for (Index j = 0; j < k; ++j) {
    const char* part = j < d ? "emission" : j < d + m ? "observation_inputs" : "offset";
    if (estimation.frees(part) && (j < shared || j >= d)) free.push_back(j);
  }
  Matrix w = system.loadings();
  Matrix noise = system.observation_noise;
  // Channels that are never missing share one regression.
  Indices whole;
  const auto maximize_channels = [&](const Indices& channels, const Matrix& gram,
                                     const Indices& columns) {
    const Matrix cross = rows_at(sums.y_x, channels);
    Matrix rows = rows_at(w, channels);
    regress(gram, cross, columns, rows);
    const Matrix explained = product(rows, gram);
    for (Index c = 0; c < count(channels); ++c) {
      const Index i = channels[c];
      double squares = sums.y_y(i, i);
      for (Index j = 0; j < k; ++j) {
        w(i, j) = rows(c, j);
        squares += (explained(c, j) - 2 * cross(c, j)) * rows(c, j);
      }
      // With a state to itself, a channel of few values could fit them all. So its noise does not
      // fall below one value's share of its variance.
      const double values = gram(k - 1, k - 1);
      const double least = estimation.lasting ? std::min(1 / values, noise(i, i)) : 0;
      noise(i, i) = std::max(squares / values, least);
    }
  };
  for (Index i = 0; i < system.channels(); ++i) {
    const bool gaps = sums.by_channel.size() > 0;
    const double observed = gaps ? sums.by_channel(k - 1, (i + 1) * k - 1) : sums.all(k - 1, k - 1);
    if (observed < 0.5) continue;
    if (!estimation.lasting && observed > sums.all(k - 1, k - 1) - 0.5) {
      whole.push_back(i);
      continue;
    }
    Indices columns = free;
    if (estimation.lasting) columns.push_back(shared + i);
    maximize_channels({i}, gaps ? Matrix(sums.by_channel.middleCols(i * k, k)) : sums.all, columns);
  }
  if (!whole.empty()) maximize_channels(whole, sums.all, free);
  if (estimation.full_noise) {
    noise = residual_products(sums.y_y, sums.y_x, sums.all, w) / sums.all(k - 1, k - 1);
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
    const Matrix own_gram = gram.topLeftCorner(d, d) - product(slope, gram.bottomLeftCorner(m, d));
    const Matrix own_cross = cross.leftCols(d) - product(base, gram.bottomLeftCorner(m, d));
    const Index shared = estimation.shared_states(system);
    const TransitionProblem problem{corner(own_gram, shared), corner(own_cross, shared),
                                    corner(system.state_noise, shared), estimation.prior};
    const Matrix before = corner(system.transition, shared);
    const Matrix a = solver.solve(problem, before, kTransitionTolerance * transitions,
                                  kTransitionShare, execution);
    // The problem is convex, so every point on the way to a better matrix is better too.
    system.transition.topLeftCorner(shared, shared) =
        estimation.stable ? last_stable(before, a) : a;
    for (Index i = shared; i < d; ++i) {
      system.transition(i, i) = std::clamp(own_cross(i, i) / own_gram(i, i), 0.0, kMostPersistent);
    }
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
  const double on_transition =
      estimation.prior(corner(system.transition, estimation.shared_states(system)));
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
