#include "support/quasi_newton.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes {
namespace {

constexpr Index kFirstRestart = 3;
constexpr Index kLatestRestart = 24;
constexpr Index kWindow = 8;
constexpr int kMaxBacktracks = 10;
constexpr int kMaxDampings = 33;
constexpr double kSufficientDecrease = 1e-4;

/// The largest share of `max_step` that a coordinate moves.
double reach(Vector step, const Vector& max_step) {
  set_quotient(step, step, max_step);
  return largest_magnitude(step);
}

/// The inverse of the curvature, damped until its step is nearly within `max_step`.
Matrix damped_inverse(const Matrix& curvature, const Vector& gradient, const Vector& max_step) {
  const Index n = gradient.size();
  for (int tries = 0; tries < kMaxDampings; ++tries) {
    Matrix factor = curvature;
    const double damping = 1e-3 * std::pow(5.0, tries);
    for (Index k = 0; k < n; ++k) factor(k, k) += damping / square(max_step[k]);
    if (!cholesky(factor)) continue;
    Vector step = gradient;
    solve_cholesky(factor, step);
    if (!(reach(step, max_step) <= 1.5)) continue;
    Matrix inverse = identity(n, n);
    solve_cholesky(factor, inverse);
    return inverse;
  }
  Matrix inverse = scaled_columns(identity(n, n), entrywise(max_step, max_step));
  inverse /= norm_of(entrywise(gradient, max_step));
  return inverse;
}

}  // namespace

Minimum minimize(const SmoothProblem& problem, Vector start, Index max_iterations, double tolerance,
                 Execution& execution) {
  Minimum at{std::move(start)};
  Vector gradient;
  Vector next_gradient;
  at.value = problem.evaluate(at.point, gradient);
  if (!std::isfinite(at.value)) return {at.point, kInfinity};

  std::vector<double> values{at.value};
  Matrix inverse;
  Index age = 0;
  Index lifetime = kFirstRestart;
  for (; at.iterations < max_iterations; ++at.iterations) {
    execution.poll();
    if (age == 0) inverse = damped_inverse(problem.curvature(at.point), gradient, problem.max_step);
    Vector step = -1.0 * matvec(inverse, gradient);
    const double decrease_left = -dot(gradient, step) / 2;
    const bool flat = decrease_left < tolerance / kWindow;
    step /= std::max(1.0, reach(step, problem.max_step));

    double value = kInfinity;
    for (int tries = 0; !flat && tries < kMaxBacktracks; ++tries) {
      const double slope = dot(gradient, step);
      const double trial = problem.evaluate(at.point + step, next_gradient);
      if (trial <= at.value + kSufficientDecrease * slope) {
        value = trial;
        break;
      }
      step *= std::isfinite(trial) ? std::clamp(slope / (2 * (slope + at.value - trial)), 0.1, 0.5)
                                   : 0.25;
      if (-slope < 1e-3 * tolerance) break;
    }
    if (!std::isfinite(value)) {
      if (age > 0) {
        age = 0;
        continue;
      }
      // Even a fresh direction gains nothing. That is a minimum only if its whole step promised
      // little; the last step tried is short wherever the line search fails.
      at.converged = decrease_left < tolerance;
      break;
    }

    const Vector change = next_gradient - gradient;
    const double bend = dot(change, step);
    if (bend > 1e-3 * std::abs(dot(gradient, step))) {
      const Vector mapped = matvec(inverse, change);
      const Vector half = (1 + dot(change, mapped) / bend) / 2 * step - mapped;
      add_outer(inverse, 1 / bend, half, step);
      add_outer(inverse, 1 / bend, step, half);
    }
    at.point += step;
    at.value = value;
    gradient.swap(next_gradient);
    values.push_back(value);
    at.converged =
        count(values) > kWindow && values[count(values) - 1 - kWindow] - value < tolerance;
    if (at.converged) break;
    if (++age == lifetime) {
      age = 0;
      lifetime = std::min(lifetime * 3 / 2, kLatestRestart);
    }
  }
  return at;
}

}  // namespace regimes
