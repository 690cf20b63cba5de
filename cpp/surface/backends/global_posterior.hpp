#pragma once

#include "surface/backends/backend.hpp"
#include "surface/grid.hpp"

namespace regimes::surface {

/// One that solves with the covariance of all rows. Products go through a grid if there is one.
class GlobalPosterior : public Posterior {
 public:
  GlobalPosterior(Table points, std::shared_ptr<const Mixture> mixture, std::optional<Grid> grid)
      : Posterior(std::move(points), std::move(mixture)), grid_(std::move(grid)) {}

  Table project(const Targets& targets, ConstTableView solved, Execution& execution) const final;
  Perturbations perturb(std::vector<std::shared_ptr<const Mixture>> nearby,
                        Execution& execution) const final;
  std::optional<Total> total(const Matrix& loads, const Perturbations& perturbations,
                             Execution& execution) const final;

 protected:
  Table smoothing_shifts(const Targets& targets, const Perturbations& perturbations,
                         Execution& execution) const final;

  /// The covariance between the rows and the targets from `first` to `end`.
  Matrix with_rows(const Mixture& mixture, const Targets& targets, Index first, Index end,
                   Execution& execution) const;
  /// Runs task(first, end) on runs of targets whose covariances with the rows are small enough to
  /// hold.
  void over_targets(const Targets& targets, double flops_per_entry, Execution& execution,
                    const std::function<void(Index, Index)>& task) const;

 private:
  /// The covariance between the targets and the rows, times `values`.
  Table cross_multiply(const Mixture& mixture, const Targets& targets, ConstTableView values,
                       Execution& execution) const;
  /// The residuals, less the rows' covariance times this posterior's solved ones.
  Vector misfit(const Mixture& mixture, Execution& execution) const;

  std::optional<Grid> grid_;
};

}  // namespace regimes::surface
