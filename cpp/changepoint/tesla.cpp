#include "changepoint/tesla.hpp"

#include <algorithm>
#include <cmath>

#include "support/momentum.hpp"
#include "support/proximal.hpp"

namespace regimes::changepoint {
namespace {

/// Minimizes |b - v|^2 / 2 + penalty * sum |b_t - b_(t-1)| in place, in O(T). The derivative of the
/// cost so far is piecewise linear in the latest b; each step clips it to [-penalty, penalty].
class TotalVariation {
 public:
  explicit TotalVariation(Index n) : knots_(2 * n + 2), lower_(n), upper_(n) {}

  void denoise(Slice v, double penalty) {
    const Index n = v.size;
    if (penalty == 0) return;
    Index front = n + 1;
    Index back = n + 1;
    for (Index t = 0; t < n; ++t) {
      const double outer = t == 0 ? 0 : penalty;
      const double level = t + 1 == n ? 0 : penalty;
      double slope = 1;
      double offset = -v[t] - outer;
      for (; front < back && slope * knots_[front].at + offset < -level; ++front) {
        slope += knots_[front].slope;
        offset += knots_[front].offset;
      }
      lower_[t] = (-level - offset) / slope;
      if (t + 1 == n) break;
      const Knot rising{lower_[t], slope, offset + level};
      slope = 1;
      offset = -v[t] + outer;
      for (; front < back && slope * knots_[back - 1].at + offset > level; --back) {
        slope -= knots_[back - 1].slope;
        offset -= knots_[back - 1].offset;
      }
      upper_[t] = (level - offset) / slope;
      knots_[--front] = rising;
      knots_[back++] = {upper_[t], -slope, level - offset};
    }
    v[n - 1] = lower_[n - 1];
    for (Index t = n - 2; t >= 0; --t) v[t] = std::min(std::max(v[t + 1], lower_[t]), upper_[t]);
  }

 private:
  struct Knot {
    double at, slope, offset;  // the last two are changes, going right
  };
  std::vector<Knot> knots_;
  std::vector<double> lower_, upper_;
};

/// Fills the loss's negative gradient at b.
void descent_at(const TeslaProblem& problem, const Matrix& b, Matrix& descent) {
  descent.setZero();
  for (Index t = 0; t < b.rows(); ++t) {
    for (Index i = problem.starts[t]; i < problem.starts[t + 1]; ++i) {
      const ConstSlice x = problem.x.row(i);
      double fitted = 0;
      for (Index j = 0; j < x.size; ++j) fitted += x[j] * b(t, j);
      const double pull = problem.weights[i] * (problem.y[i] - fitted);
      for (Index j = 0; j < x.size; ++j) descent(t, j) += pull * x[j];
    }
  }
}

}  // namespace

TeslaSolution solve_tesla(const TeslaProblem& problem, ConstMatrixView start, double tolerance,
                          Index max_iterations, Execution& execution) {
  const Index times = start.rows();
  const Index p = start.cols();
  double curvature = kTiny;  // the largest time's trace bounds the Hessian
  for (Index t = 0; t < times; ++t) {
    double trace = 0;
    for (Index i = problem.starts[t]; i < problem.starts[t + 1]; ++i)
      trace += problem.weights[i] * squared_norm(problem.x.row(i));
    curvature = std::max(curvature, trace);
  }
  TeslaSolution solution{start};
  Matrix& b = solution.coefficients;
  Matrix previous = b;
  Matrix lookahead = b;
  Matrix descent(times, p);
  descent_at(problem, Matrix::Zero(times, p), descent);
  // A centred y has no gradient in a pooled intercept, so its own size counts too.
  const double allowed = tolerance * (norm_of(descent) + 1e-3 * norm_of(problem.y)) / curvature;
  TotalVariation variation(times);
  Momentum momentum;

  for (Index iteration = 0; iteration < max_iterations && !solution.converged; ++iteration) {
    execution.poll();
    descent_at(problem, lookahead, descent);
    previous.swap(b);
    set_sum(b, 1, lookahead, 1 / curvature, descent);
    for (Index j = 0; j < p; ++j) variation.denoise(b.col(j), problem.fusion / curvature);
    const double threshold = problem.sparsity / curvature;
    const Slice sparse = Slice(b).tail(times * (p - problem.intercept));
    for (Index i = 0; i < sparse.size; ++i) sparse[i] = soft_threshold(sparse[i], threshold);
    solution.converged = std::sqrt(squared_distance(b, lookahead)) <= allowed;
    momentum.advance(lookahead, previous, b);
  }
  return solution;
}

}  // namespace regimes::changepoint
