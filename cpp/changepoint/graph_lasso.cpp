#include "changepoint/graph_lasso.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"
#include "support/proximal.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kMaxSweeps = 20000;

/// For norm 2 the graph only adds its Laplacian to the Gram matrix. Coordinate descent finds the
/// support, and a Newton step on it finishes what correlated features would make slow.
class SmoothedLasso final : public GraphLasso {
 public:
  SmoothedLasso(Matrix gram, Vector cross, const GraphPenalty& penalty)
      : hessian_(std::move(gram)), cross_(std::move(cross)), b_(Vector::Zero(cross_.size())) {
    if (penalty.strength == 0 || penalty.edges.empty()) return;
    gram_ = hessian_;
    add_laplacian(
        penalty.edges, [&](const Edge& edge) { return 2 * penalty.strength * edge.weight; },
        hessian_);
  }

  bool solve(double sparsity, double tolerance, Execution& execution) override {
    if (b_.size() == 0) return true;
    if (sparsity == 0) {
      b_ = least_norm_solution();
      return true;
    }
    const double allowed = tolerance * largest_magnitude(cross_);
    reset_descent();
    for (Index sweep = 0; sweep < kMaxSweeps; ++sweep) {
      if (violation(sparsity) <= allowed) return true;
      if (sweep % 8 == 7) execution.poll();
      const bool support_changed = sweep_coordinates(sparsity);
      if ((!support_changed || sweep % 8 == 7) && violation(sparsity) > allowed) {
        step_on_support(sparsity);
      }
    }
    return false;
  }

  const Vector& coefficients() const override { return b_; }

  double degrees_of_freedom() const override {
    const Indices active = support();
    if (gram_.size() == 0) return real(count(active));
    const SemidefiniteSolver solver(submatrix(hessian_, active, active));
    return sum_of(diagonal_of(solver.solve(submatrix(gram_, active, active))));
  }

 private:
  Indices support() const {
    Indices active;
    for (Index j = 0; j < b_.size(); ++j) {
      if (b_[j] != 0) active.push_back(j);
    }
    return active;
  }

  Vector least_norm_solution() const {
    const Spectrum spectrum = symmetric_spectrum(hessian_);
    const double negligible = 1e-13 * largest_of(spectrum.values);
    Vector b = Vector::Zero(b_.size());
    for (Index k = 0; k < b.size(); ++k) {
      const ConstSlice vector = spectrum.vectors.col(k);
      if (spectrum.values[k] > negligible)
        add_scaled(b, dot(vector, cross_) / spectrum.values[k], vector);
    }
    for (Index j = 0; j < b.size(); ++j) {
      if (!(hessian_(j, j) > 0)) b[j] = 0;
    }
    return b;
  }

  void reset_descent() {
    descent_ = cross_;
    add_columns(descent_, -1, hessian_, b_);
  }

  double violation(double sparsity) const {
    double worst = 0;
    for (Index j = 0; j < b_.size(); ++j) {
      worst = std::max(worst, b_[j] == 0 ? std::abs(descent_[j]) - sparsity
                                         : std::abs(descent_[j] - std::copysign(sparsity, b_[j])));
    }
    return worst;
  }

  bool sweep_coordinates(double sparsity) {
    bool support_changed = false;
    for (Index j = 0; j < b_.size(); ++j) {
      const double curvature = hessian_(j, j);
      if (curvature <= 0) continue;
      const double next = soft_threshold(descent_[j] + curvature * b_[j], sparsity) / curvature;
      if (next == b_[j]) continue;
      support_changed |= next * b_[j] <= 0;
      add_scaled(descent_, b_[j] - next, hessian_.col(j));
      b_[j] = next;
    }
    return support_changed;
  }

  /// Goes toward the optimum for the present signs, as far as they hold. The small ridge turns a
  /// flat direction of a singular system into a long step, which ends at a zero.
  void step_on_support(double sparsity) {
    const Indices active = support();
    Matrix factor = submatrix(hessian_, active, active);
    factor.diagonal() *= 1 + 1e-10;
    if (!cholesky(factor)) return;
    Vector step = entries_at(descent_, active);
    for (Index k = 0; k < step.size(); ++k) step[k] -= std::copysign(sparsity, b_[active[k]]);
    solve_cholesky(factor, step);
    double length = 1;
    Index blocking = -1;
    for (Index k = 0; k < step.size(); ++k) {
      const double to_zero = -b_[active[k]] / step[k];
      if (to_zero > 0 && to_zero < length) {
        length = to_zero;
        blocking = active[k];
      }
    }
    for (Index k = 0; k < step.size(); ++k) b_[active[k]] += length * step[k];
    if (blocking >= 0) b_[blocking] = 0;
    reset_descent();
  }

  Matrix hessian_, gram_;  // the latter is kept only where they differ
  Vector cross_, b_, descent_;
};

}  // namespace

std::vector<Edge> edges_of(ConstMatrixView graph, double threshold) {
  std::vector<Edge> edges;
  for (Index m = 0; m < graph.cols(); ++m) {
    for (Index l = m + 1; l < graph.rows(); ++l) {
      const double weight = std::abs(graph(l, m));
      if (weight > 0 && weight >= threshold) edges.push_back({m, l, weight, graph(l, m) / weight});
    }
  }
  return edges;
}

std::unique_ptr<GraphLasso> make_graph_lasso(Matrix gram, Vector cross,
                                             const GraphPenalty& penalty) {
  if (penalty.norm == 1 && penalty.strength > 0 && !penalty.edges.empty()) {
    return make_tied_lasso(std::move(gram), std::move(cross), penalty);
  }
  return std::make_unique<SmoothedLasso>(std::move(gram), std::move(cross), penalty);
}

}  // namespace regimes::changepoint
