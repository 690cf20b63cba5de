#include "surface/backends/backend.hpp"

namespace regimes::surface {

const Table& Posterior::solved_residuals(Execution& execution) const {
  return solved_residuals_.get([&] { return solve(mixture_->residuals, execution); });
}

Vector Posterior::mean(const Targets& targets, Execution& execution) const {
  const Table smoothed = project(targets, solved_residuals(execution), execution);
  Vector result = Vector::Map(smoothed.data(), targets.size());
  for (Index j = 0; j < mixture_->terms(); ++j) result += mixture_->means[j] * targets.loads.col(j);
  return result;
}

Vector Posterior::variance(const Targets& targets, Execution&) const {
  return neighbors_of(targets).variances;
}

Table Posterior::mean_shifts(const Targets& targets, const Perturbations& perturbations,
                             Execution& execution) const {
  Table shifts = smoothing_shifts(targets, perturbations, execution);
  for (Index k = 0; k < shifts.cols(); ++k) {
    for (Index j = 0; j < mixture_->terms(); ++j) {
      const double change = perturbations.nearby[k]->means[j] - mixture_->means[j];
      for (Index t = 0; t < targets.size(); ++t) shifts(t, k) += change * targets.loads(t, j);
    }
  }
  return shifts;
}

const Conditionals& neighbors_of(const Targets& targets) {
  if (!targets.local) throw std::invalid_argument("This posterior needs the targets' neighbours.");
  return *targets.local;
}

}  // namespace regimes::surface
