#include "surface/backends/global_posterior.hpp"

#include "support/linalg.hpp"

namespace regimes::surface {

Matrix GlobalPosterior::with_rows(const Mixture& mixture, const Targets& targets, Index first,
                                  Index end, Execution& execution) const {
  const Matrix scales = mixture.scales_of(targets.loads.middleRows(first, end - first));
  return mixture_covariance(mixture.kernels, points_, mixture.scales,
                            targets.points.middleRows(first, end - first), scales, execution);
}

void GlobalPosterior::over_targets(const Targets& targets, double flops_per_entry,
                                   Execution& execution,
                                   const std::function<void(Index, Index)>& task) const {
  constexpr Index kTargetsAtOnce = 256;  // enough for a triangular solve to run at a product's rate
  execution.for_ranges(targets.size(), kTargetsAtOnce,
                       flops_per_entry * real(targets.size() * points_.rows()), task);
}

Table GlobalPosterior::cross_multiply(const Mixture& mixture, const Targets& targets,
                                      ConstTableView values, Execution& execution) const {
  if (grid_) {
    return grid_->cross_multiply(mixture, targets.points, mixture.scales_of(targets.loads), values,
                                 execution);
  }
  Table result(targets.size(), values.cols());
  over_targets(targets, 30 + 2 * real(values.cols()), execution, [&](Index first, Index end) {
    multiply(values.transpose(), with_rows(mixture, targets, first, end, execution),
             Matrix::Map(result.row(first).data(), values.cols(), end - first));
  });
  return result;
}

Table GlobalPosterior::project(const Targets& targets, ConstTableView solved,
                               Execution& execution) const {
  return cross_multiply(*mixture_, targets, solved, execution);
}

Vector GlobalPosterior::misfit(const Mixture& mixture, Execution& execution) const {
  const Table& solved = solved_residuals(execution);
  const Table image =
      grid_ ? grid_->system(mixture, execution).multiply(solved, execution)
            : cross_multiply(mixture, {points_, mixture.loads, {}}, solved, execution);
  Vector result = mixture.residuals;
  for (Index i = 0; i < result.size(); ++i) {
    result[i] -= image(i, 0) + (grid_ ? 0 : mixture.noise[i] * solved(i, 0));
  }
  return result;
}

/// With K alpha = r, a change in the parameters moves alpha by K^-1 (dr - dK alpha).
Perturbations GlobalPosterior::perturb(std::vector<std::shared_ptr<const Mixture>> nearby,
                                       Execution& execution) const {
  const Vector own = misfit(*mixture_, execution);
  Table changes(own.size(), count(nearby));
  for (Index k = 0; k < changes.cols(); ++k) changes.col(k) = misfit(*nearby[k], execution) - own;
  return {std::move(nearby), solve(changes, execution)};
}

Table GlobalPosterior::smoothing_shifts(const Targets& targets, const Perturbations& perturbations,
                                        Execution& execution) const {
  const Table& solved = solved_residuals(execution);
  const Table own = project(targets, solved, execution);
  Table shifts = project(targets, perturbations.solved, execution);
  for (Index k = 0; k < shifts.cols(); ++k) {
    const Table moved = cross_multiply(*perturbations.nearby[k], targets, solved, execution);
    for (Index t = 0; t < targets.size(); ++t) shifts(t, k) += moved(t, 0) - own(t, 0);
  }
  return shifts;
}

/// With k the sum's covariance with the rows and u = K^-1 k, the mean k' alpha moves by
/// dk' alpha + u' (dr - dK alpha). One product with each nearby mixture gives both kernels' terms.
std::optional<Total> GlobalPosterior::total(const Matrix& loads, const Perturbations& perturbations,
                                            Execution& execution) const {
  const Index n = loads.rows();
  const Table ones = Table::Ones(n, 1);
  const auto times = [&](const Mixture& mixture, const Matrix& left, const Table& values) {
    if (!grid_) {
      const Table image = cross_multiply(mixture, {points_, left, {}}, values, execution);
      return Vector(Vector::Map(image.data(), n));
    }
    // Between rows, the grid's own product is several times quicker than that with any targets.
    const GridSystem all = grid_->system(mixture, execution);
    Vector sums = Vector::Zero(n);
    for (Index j = 0; j < mixture.terms(); ++j) {
      const GridSystem term{{all.terms[j]}, all.placement, Matrix::Ones(n, 1), Vector::Zero(n)};
      const Table image = term.multiply(scaled_table(mixture.scales.col(j), values), execution);
      add_product(sums, mixture.sds[j], left.col(j), ConstSlice(image.data(), n));
    }
    return sums;
  };
  Mixture summed = *mixture_;
  summed.scales = mixture_->scales_of(loads);
  const Vector k = times(summed, mixture_->loads, ones);
  const Table u = solve(k, execution);
  const Table& alpha = solved_residuals(execution);
  const auto mean_under = [&](const Mixture& mixture) {
    Matrix left = loads;
    double sum = 0;
    for (Index i = 0; i < n; ++i) {
      sum += u(i, 0) * (mixture.residuals[i] - mixture.noise[i] * alpha(i, 0));
      for (Index j = 0; j < mixture.terms(); ++j) {
        sum += mixture.means[j] * loads(i, j);
        left(i, j) -= u(i, 0) * mixture.loads(i, j);
      }
    }
    return sum + sum_of(times(mixture, left, alpha));
  };
  Total result{std::max(sum_of(times(summed, loads, ones)) - dot(k, u), 0.0),
               Vector(count(perturbations.nearby))};
  const double own = mean_under(*mixture_);
  execution.for_each(result.shifts.size(), 1e3 * real(n * result.shifts.size()), [&](Index d) {
    result.shifts[d] = mean_under(*perturbations.nearby[d]) - own;
  });
  return result;
}

}  // namespace regimes::surface
