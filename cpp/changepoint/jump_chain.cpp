#include "changepoint/jump_chain.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kMaxSteps = 200;
constexpr double kLeastDamping = 1e-10;
constexpr double kMostDamping = 1e8;

/// Carries the cost-to-go  b'Pb / 2 - h'b,  held as [P h], back across a jump of this variance:
/// [P h] <- (I + variance P)^-1 [P h].
void cross_jump(MatrixView cost, double variance, Matrix& scratch) {
  if (variance == 0) return;
  const Index p = cost.rows();
  scratch = variance * cost.leftCols(p);
  // The second term keeps rounding in a huge, singular P from breaking the factorization.
  for (Index i = 0; i < p; ++i) scratch(i, i) += 1 + 8 * kEpsilon * std::abs(scratch(i, i));
  if (!cholesky(scratch)) {
    cost.setConstant(std::nan(""));
    return;
  }
  solve_cholesky(scratch, cost);
  symmetrize(cost.leftCols(p));
}

struct Point {
  Vector variances;
  Matrix values;     // p x links
  Matrix u;          // p x links: the loss's negative gradient in each jump
  Vector curvature;  // an upper bound on the Hessian's diagonal
  Vector gradient;
  double objective = 0;
  double magnitude = 0;  // of the terms that cancel in the objective
  double violation = 0;
};

class Chain {
 public:
  Chain(const std::vector<Link>& links, Execution& execution)
      : links_(links),
        execution_(execution),
        m_(count(links)),
        p_(links[0].cross.size()),
        costs_(p_, (p_ + 1) * m_) {}

  Point evaluate(const Vector& variances) {
    Matrix cost = Matrix::Zero(p_, p_ + 1);
    for (Index k = m_ - 1; k >= 0; --k) {
      execution_.poll();
      cost.leftCols(p_) += links_[k].gram;
      cost.col(p_) += links_[k].cross;
      if (k > 0) cross_jump(cost, variances[k], scratch_);
      stored(k) = cost;
    }
    Point at{variances, Matrix(p_, m_), Matrix::Zero(p_, m_), Vector::Zero(m_), Vector::Zero(m_)};
    at.values.col(0) = SemidefiniteSolver(cost.leftCols(p_)).solve(cost.col(p_));
    double explained = dot(links_[0].cross, at.values.col(0));
    double penalized = 0;
    for (Index k = 1; k < m_; ++k) {
      const Slice u = at.u.col(k);
      descend(k, at.values.col(k - 1), u);
      set_sum(at.values.col(k), 1, at.values.col(k - 1), variances[k], u);
      at.curvature[k] = dot(u, matvec(stored(k).leftCols(p_), u));
      at.gradient[k] = (square(links_[k].penalty) - squared_norm(u)) / 2;
      explained += dot(links_[k].cross, at.values.col(k));
      penalized += square(links_[k].penalty) * variances[k];
      const double excess = norm_of(u) / links_[k].penalty - 1;
      at.violation = std::max(at.violation, variances[k] > 0 ? std::abs(excess) : excess);
    }
    at.objective = (penalized - explained) / 2;
    at.magnitude = penalized + std::abs(explained);
    return at;
  }

  /// The variances after a damped Newton step against `slope`. Those that would turn negative are
  /// pinned at zero and the others solved for again.
  Vector newton_target(const Point& at, const Vector& slope, double damping) {
    std::vector<bool> pinned(m_, true);
    for (Index k = 1; k < m_; ++k) {
      pinned[k] = !(at.curvature[k] > 0) || (at.variances[k] == 0 && slope[k] >= 0);
    }
    for (;;) {
      const Vector target = at.variances + newton_step(at, slope, damping, pinned);
      bool feasible = true;
      for (Index k = 1; k < m_; ++k) {
        if (target[k] < 0) {
          feasible = false;
          pinned[k] = true;
        }
      }
      if (feasible) return target;
    }
  }

 private:
  /// The Hessian's quadratic form in s is the least cost of a chain whose jumps are pushed by
  /// s_k u_k. So the Newton system is the same sweep with one more scalar unknown at each jump.
  Vector newton_step(const Point& at, const Vector& slope, double damping,
                     const std::vector<bool>& pinned) {
    Vector step = Vector::Zero(m_);
    Matrix feedback = Matrix::Zero(p_, m_);
    Matrix cost = Matrix::Zero(p_, p_ + 1);
    for (Index k = m_ - 1; k > 0; --k) {
      execution_.poll();
      cost.leftCols(p_) += links_[k].gram;
      cross_jump(cost, at.variances[k], scratch_);
      stored(k) = cost;
      const ConstSlice u = at.u.col(k);
      const Vector a = matvec(cost.leftCols(p_), u);
      if (pinned[k]) {
        step[k] = -at.variances[k];
      } else {
        const double pivot = std::max(dot(a, u), 0.0) + damping * at.curvature[k];
        step[k] = (dot(cost.col(p_), u) - slope[k]) / pivot;
        feedback.col(k) = a;
        feedback.col(k) /= pivot;
        add_outer(cost.leftCols(p_), -1, a, feedback.col(k));
      }
      cost.col(p_) -= step[k] * a;
    }
    cost.leftCols(p_) += links_[0].gram;
    Vector b = SemidefiniteSolver(cost.leftCols(p_)).solve(cost.col(p_));
    Vector descent(p_);
    for (Index k = 1; k < m_; ++k) {
      step[k] -= dot(feedback.col(k), b);
      b += step[k] * at.u.col(k);
      descend(k, b, descent);
      b += at.variances[k] * descent;
    }
    return step;
  }

  /// out = h - P b, the negative gradient of the cost-to-go at link k.
  void descend(Index k, ConstSlice b, Slice out) {
    set_scaled(out, 1, stored(k).col(p_));
    add_columns(out, -1, stored(k).leftCols(p_), b);
  }

  MatrixView stored(Index k) { return costs_.middleCols(k * (p_ + 1), p_ + 1); }

  const std::vector<Link>& links_;
  Execution& execution_;
  Index m_, p_;
  Matrix costs_, scratch_;
};

/// The right-hand side of Newton's method on 1 / |u| = 1 / penalty. That equation is linear for a
/// lone jump, where steps on the gradient would only grow its variance by half each time.
Vector secular_slope(const std::vector<Link>& links, const Point& at) {
  Vector slope = Vector::Zero(count(links));
  for (Index k = 1; k < count(links); ++k) {
    const double norm = norm_of(at.u.col(k));
    slope[k] = square(norm) * (1 - norm / links[k].penalty);
  }
  return slope;
}

bool improves(const Point& from, const Point& to) {
  const double change = to.objective - from.objective;
  if (!(std::abs(change) <= 1e-11 * from.magnitude)) return change < 0;
  // The difference is lost in rounding, but the gradients still measure it.
  const Vector move = to.variances - from.variances;
  return dot(from.gradient, move) + dot(to.gradient, move) < 0;
}

}  // namespace

ChainSolution optimize_variances(std::vector<Link>& links, double tolerance, Execution& execution) {
  Chain chain(links, execution);
  Vector variances(count(links));
  for (Index k = 0; k < count(links); ++k) variances[k] = links[k].variance;
  Point at = chain.evaluate(variances);

  ChainSolution solution;
  double damping = kLeastDamping;
  bool secular = true;
  while (at.violation > tolerance && solution.steps < kMaxSteps && damping < kMostDamping) {
    const Vector slope = secular ? secular_slope(links, at) : at.gradient;
    Point next = chain.evaluate(chain.newton_target(at, slope, damping));
    ++solution.steps;
    if (improves(at, next)) {
      at = std::move(next);
      damping = std::max(damping / 10, kLeastDamping);
      secular = true;
    } else {
      if (!secular) damping = std::max(10 * damping, 1e-4);
      secular = false;
    }
  }
  for (Index k = 0; k < count(links); ++k) links[k].variance = at.variances[k];
  solution.values = at.values.transpose();
  return solution;
}

}  // namespace regimes::changepoint
