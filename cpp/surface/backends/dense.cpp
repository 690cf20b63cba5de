#include "surface/backends/dense.hpp"

#include "support/blocked.hpp"
#include "support/linalg.hpp"
#include "surface/backends/global_posterior.hpp"

namespace regimes::surface {
namespace {

/// The rows' covariance as L L', with the density of the residuals under it.
struct DenseFactor {
  /// `signal` is the covariance without the noise.
  DenseFactor(Matrix signal, const Mixture& mixture, Execution& execution)
      : lower(std::move(signal)), alpha(mixture.residuals) {
    lower.diagonal() += mixture.noise;
    if (!blocked_cholesky(lower, execution)) return;
    solve_cholesky(lower, alpha);
    log_density =
        gaussian_log_density(dot(mixture.residuals, alpha), cholesky_logdet(lower), alpha.size());
  }

  bool succeeded() const { return log_density > -kInfinity; }

  Matrix lower;
  Vector alpha;  // the inverse times the residuals
  double log_density = -kInfinity;
};

class DensePosterior final : public GlobalPosterior {
 public:
  DensePosterior(const Table& points, const std::shared_ptr<const Mixture>& mixture,
                 std::optional<Grid> grid, Execution& execution)
      : GlobalPosterior(points, mixture, std::move(grid)),
        factor_(mixture_covariance(mixture->kernels, points, mixture->scales, points,
                                   mixture->scales, execution),
                *mixture, execution) {
    require_of_data(factor_.succeeded(),
                    "The covariance is too ill-conditioned to predict from. Try a rougher kernel.");
  }

  Locality locality() const override { return Locality::none; }

  Table solve(ConstTableView values, Execution&) const override {
    Matrix solved = values;
    solve_cholesky(factor_.lower, solved);
    return solved;
  }

  Vector variance(const Targets& targets, Execution& execution) const override {
    Vector result = squared_row_norms(mixture_->scales_of(targets.loads));
    over_targets(targets, real(points_.rows()), execution, [&](Index first, Index end) {
      const Matrix explained = whitened(targets, first, end, execution);
      for (Index t = first; t < end; ++t) {
        result[t] = std::max(result[t] - squared_norm(explained.col(t - first)), 0.0);
      }
    });
    return result;
  }

  std::optional<Matrix> covariance(const Targets& targets, Execution& execution) const override {
    const Index n = targets.size();
    Matrix explained(points_.rows(), n);
    over_targets(targets, real(points_.rows()), execution, [&](Index first, Index end) {
      explained.middleCols(first, end - first) = whitened(targets, first, end, execution);
    });
    const Matrix scales = mixture_->scales_of(targets.loads);
    Matrix result = mixture_covariance(mixture_->kernels, targets.points, scales, targets.points,
                                       scales, execution);
    over_targets(targets, real(n), execution, [&](Index first, Index end) {
      multiply_tn(explained.rightCols(n - first), explained.middleCols(first, end - first),
                  result.block(first, first, n - first, end - first), -1, 1);
    });
    for (Index j = 0; j < n; ++j) {
      for (Index i = j + 1; i < n; ++i) result(j, i) = result(i, j);
    }
    return result;
  }

  LogLikelihood log_likelihood(ConstTableView, Execution&) const override {
    return {factor_.log_density};
  }

 private:
  /// L^-1 times the covariance between the rows and those targets.
  Matrix whitened(const Targets& targets, Index first, Index end, Execution& execution) const {
    Matrix result = with_rows(*mixture_, targets, first, end, execution);
    solve_lower(factor_.lower, result);
    return result;
  }

  DenseFactor factor_;
};

class DenseBackend final : public Backend {
 public:
  DenseBackend(Table points, std::optional<Grid> grid)
      : Backend(std::move(points)), grid_(std::move(grid)) {}

  double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                        Execution& execution) const override {
    const KernelGram& gram = gram_.get([&] { return KernelGram(points(), execution); });
    std::vector<Matrix> correlations;
    Matrix signal = Matrix::Zero(rows(), rows());
    for (Index j = 0; j < mixture.terms(); ++j) {
      correlations.push_back(gram.matrix(mixture.kernels[j], execution));
      const ConstSlice a = mixture.scales.col(j);
      for (Index c = 0; c < rows(); ++c)
        add_product(signal.col(c), a[c], a, correlations[j].col(c));
    }
    const DenseFactor factor(std::move(signal), mixture, execution);
    if (!factor.succeeded()) return -kInfinity;
    const Vector& alpha = factor.alpha;

    // The derivative in the covariance is (alpha alpha' - inverse) / 2.
    Matrix adjoint = inverse_from_cholesky(factor.lower, execution);
    for (Index c = 0; c < rows(); ++c)
      set_sum(adjoint.col(c), alpha[c] / 2, alpha, -0.5, adjoint.col(c));
    gradient.noise() += adjoint.diagonal();
    gradient.residuals() -= alpha;
    Vector weighted(rows());
    for (Index j = 0; j < mixture.terms(); ++j) {
      const ConstSlice a = mixture.scales.col(j);
      for (Index c = 0; c < rows(); ++c) {
        const Slice column = correlations[j].col(c);
        set_product(weighted, 1, adjoint.col(c), a);
        gradient.scales(j)[c] += 2 * dot(weighted, column);
        set_scaled(column, a[c], weighted);
      }
      gram.backpropagate(mixture.kernels[j], correlations[j], gradient.kernels, execution);
    }
    return factor.log_density;
  }

  std::unique_ptr<Posterior> posterior(std::shared_ptr<const Mixture> mixture,
                                       Execution& execution) const override {
    return std::make_unique<DensePosterior>(points(), mixture, grid_, execution);
  }

 private:
  std::optional<Grid> grid_;
  Lazy<KernelGram> gram_;
};

}  // namespace

std::shared_ptr<Backend> make_dense_backend(Table points, std::optional<Grid> grid) {
  return std::make_shared<DenseBackend>(std::move(points), std::move(grid));
}

}  // namespace regimes::surface
