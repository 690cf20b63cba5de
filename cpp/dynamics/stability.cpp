#include "dynamics/stability.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace regimes::dynamics {
namespace {

constexpr double kLargestRadius = 1 - 1e-5;
constexpr int kSquarings = 30;
constexpr int kBisections = 20;
constexpr Index kMaxConstraints = 300;
constexpr Index kMaxSweeps = 200;
/// Constraints hold the largest singular value just inside the stable ones, so that they end.
constexpr double kLargestGain = 0.9999;

/// left' A right <= kLargestGain. Raising its multiplier by one moves A by -left * push'.
struct Constraint {
  Vector left, right, push;
  double multiplier = 0;
};

}  // namespace

bool is_stable(const Matrix& a) {
  // The radius is below one exactly if some power has a norm below one.
  Matrix power = a;
  power /= kLargestRadius;
  for (int k = 0; k < kSquarings; ++k) {
    const double norm = norm_of(power);
    if (norm < 1) return true;
    if (!(norm < 1e100)) return false;
    power = product(power, power);
  }
  return false;
}

Matrix last_stable(const Matrix& from, const Matrix& to) {
  if (is_stable(to)) return to;
  const Matrix change = to - from;
  double low = 0;
  double high = 1;
  for (int k = 0; k < kBisections; ++k) {
    const double middle = (low + high) / 2;
    (is_stable(from + middle * change) ? low : high) = middle;
  }
  return from + low * change;
}

Matrix stable_least_squares(const Matrix& gram, const Matrix& cross, Execution& execution) {
  const SemidefiniteSolver solver(gram);
  const Matrix unconstrained = solver.solve(cross.transpose()).transpose();
  Matrix a = unconstrained;
  std::vector<Constraint> constraints;
  while (!is_stable(a) && count(constraints) < kMaxConstraints) {
    const Vector right = symmetric_spectrum(product_tn(a, a)).vectors.rightCols(1);
    Vector left = matvec(a, right);
    left /= norm_of(left);
    constraints.push_back({left, right, solver.solve(right)});
    // The quadratic program, by coordinate ascent on its dual.
    double largest_move = 1;
    for (Index sweep = 0; sweep < kMaxSweeps && largest_move > 1e-9; ++sweep) {
      execution.poll();
      largest_move = 0;
      for (Constraint& c : constraints) {
        const double curvature = dot(c.push, c.right);
        const double excess = dot(c.left, matvec(a, c.right)) - kLargestGain;
        const double change = std::max(excess / curvature, -c.multiplier);
        c.multiplier += change;
        add_outer(a, -change, c.left, c.push);
        largest_move = std::max(largest_move, std::abs(change * curvature));
      }
    }
  }
  return last_stable(last_stable(Matrix::Zero(a.rows(), a.cols()), a), unconstrained);
}

}  // namespace regimes::dynamics
