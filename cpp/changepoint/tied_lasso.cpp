// ADMM with z = D b, where D stacks the identity on one signed difference for each edge. The zeros
// of z say which coefficients vanish and which are tied.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "changepoint/graph_lasso.hpp"
#include "support/linalg.hpp"
#include "support/matrices.hpp"
#include "support/proximal.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kMaxIterations = 200000;
constexpr Index kCheckEvery = 5;
constexpr double kRelaxation = 1.6;
constexpr double kImbalance = 5;

/// Groups of features whose coefficients are equal up to sign.
class Ties {
 public:
  explicit Ties(Index p) : group(p), sign(Vector::Ones(p)), zero(p, false) {
    std::iota(group.begin(), group.end(), 0);
  }

  void join(const Edge& edge) {
    const Index kept = group[edge.m];
    const Index merged = group[edge.l];
    const double flip = sign[edge.m] * edge.sign * sign[edge.l];
    // A cycle that ties a coefficient to its own negative forces it to zero.
    zero[kept] = zero[kept] || zero[merged] || (kept == merged && flip < 0);
    if (kept == merged) return;
    for (Index j = 0; j < count(group); ++j) {
      if (group[j] == merged) {
        group[j] = kept;
        sign[j] *= flip;
      }
    }
  }

  Indices group;
  Vector sign;
  std::vector<bool> zero;
};

class TiedLasso final : public GraphLasso {
 public:
  TiedLasso(Matrix gram, Vector cross, const GraphPenalty& penalty)
      : gram_(std::move(gram)),
        cross_(std::move(cross)),
        edges_(penalty.edges),
        p_(cross_.size()),
        penalty_weights_(p_ + count(edges_)),
        b_(Vector::Zero(p_)),
        z_(Vector::Zero(penalty_weights_.size())),
        dual_(z_) {
    for (Index e = 0; e < count(edges_); ++e) {
      penalty_weights_[p_ + e] = penalty.strength * std::sqrt(edges_[e].weight);
    }
    set_admm_rho(0.1 * mean_of(diagonal_of(gram_)) + 1e-12);
  }

  bool solve(double sparsity, double tolerance, Execution& execution) override {
    penalty_weights_.head(p_).setConstant(sparsity);
    const double force = largest_magnitude(cross_);
    if (force == 0) return true;
    const double size = force / largest_of(diagonal_of(gram_));
    Vector b(p_);
    Vector right_side(p_);
    Vector image(z_.size());
    Vector previous(z_.size());
    bool converged = false;
    for (Index iteration = 1, rebalance_at = 20; iteration <= kMaxIterations && !converged;
         ++iteration) {
      previous = admm_rho_ * z_ - dual_;
      apply_transposed(previous, right_side);
      right_side += cross_;
      b.setZero();
      add_columns(b, 1, inverse_, right_side);
      apply(b, image);
      previous = z_;
      for (Index i = 0; i < z_.size(); ++i) {
        const double point =
            kRelaxation * image[i] + (1 - kRelaxation) * z_[i] + dual_[i] / admm_rho_;
        z_[i] = soft_threshold(point, penalty_weights_[i] / admm_rho_);
        dual_[i] = admm_rho_ * (point - z_[i]);
      }
      if (iteration % kCheckEvery != 0) continue;
      execution.poll();
      apply_transposed(dual_, right_side);
      right_side -= cross_;
      add_columns(right_side, 1, gram_, b);
      image -= z_;
      const double infeasible = largest_magnitude(image) / size;
      const double unbalanced = largest_magnitude(right_side) / force;
      converged = std::max(infeasible, unbalanced) <= tolerance;
      // Changes grow rarer, as ADMM converges only once rho stays put.
      if (converged || iteration < rebalance_at) continue;
      rebalance_at += rebalance_at / 2;
      const double ratio = std::clamp(infeasible / (unbalanced + kTiny), 1e-2, 1e2);
      if (ratio > kImbalance || ratio < 1 / kImbalance) set_admm_rho(admm_rho_ * std::sqrt(ratio));
    }
    snap(b);
    return converged;
  }

  const Vector& coefficients() const override { return b_; }
  double degrees_of_freedom() const override { return real(groups_); }

 private:
  void apply(const Vector& b, Vector& image) const {
    image.head(p_) = b;
    for (Index e = 0; e < count(edges_); ++e) {
      image[p_ + e] = b[edges_[e].m] - edges_[e].sign * b[edges_[e].l];
    }
  }

  void apply_transposed(const Vector& image, Vector& b) const {
    b = image.head(p_);
    for (Index e = 0; e < count(edges_); ++e) {
      b[edges_[e].m] += image[p_ + e];
      b[edges_[e].l] -= edges_[e].sign * image[p_ + e];
    }
  }

  void set_admm_rho(double admm_rho) {
    admm_rho_ = std::max(admm_rho, 1e-8 * largest_of(diagonal_of(gram_)));
    Matrix system = gram_;
    add_to_diagonal(system, admm_rho_);
    add_laplacian(edges_, [&](const Edge&) { return admm_rho_; }, system);
    require_of_data(cholesky(system), "A segment's Gram matrix is not finite.");
    inverse_ = identity(p_, p_);
    solve_cholesky(system, inverse_);
  }

  /// Gives each group of tied features its mean, so that ties and zeros hold exactly.
  void snap(const Vector& b) {
    Ties ties(p_);
    for (Index j = 0; j < p_; ++j) ties.zero[j] = z_[j] == 0 && penalty_weights_[j] > 0;
    for (Index e = 0; e < count(edges_); ++e) {
      if (z_[p_ + e] == 0) ties.join(edges_[e]);
    }
    Vector sums = Vector::Zero(p_);
    Vector sizes = Vector::Zero(p_);
    for (Index j = 0; j < p_; ++j) {
      if (ties.zero[ties.group[j]]) continue;
      sums[ties.group[j]] += ties.sign[j] * b[j];
      sizes[ties.group[j]] += 1;
    }
    for (Index j = 0; j < p_; ++j) {
      const Index group = ties.group[j];
      b_[j] = ties.zero[group] ? 0 : ties.sign[j] * (sums[group] / sizes[group]);
    }
    groups_ = count_nonzero(sums);
  }

  Matrix gram_, inverse_;
  Vector cross_;
  std::vector<Edge> edges_;
  Index p_;
  Index groups_ = 0;
  double admm_rho_ = 0;
  Vector penalty_weights_, b_, z_, dual_;
};

}  // namespace

std::unique_ptr<GraphLasso> make_tied_lasso(Matrix gram, Vector cross,
                                            const GraphPenalty& penalty) {
  return std::make_unique<TiedLasso>(std::move(gram), std::move(cross), penalty);
}

}  // namespace regimes::changepoint
