#pragma once

#include <set>

#include "dynamics/expectations.hpp"
#include "dynamics/transition_step.hpp"

namespace regimes::dynamics {

/// What is estimated, and under which priors. The data should be standardized.
struct Estimation {
  TransitionPrior prior;
  /// The prior on the first state counts as this many sequences begun from N(0, initial_variance
  /// I).
  double initial_weight = 0;
  double initial_variance = 1;
  bool full_noise = false;
  bool stable = false;
  /// Whether the last states are one AR(1) for each channel, which no other state or channel sees.
  /// The prior is then on the other states' transition. It needs Q = I and diagonal noise.
  bool lasting = false;
  std::set<std::string> fixed;  // names in kSystemParts

  Index shared_states(const System& system) const {
    return system.states() - (lasting ? system.channels() : 0);
  }

  bool frees(const char* name) const { return fixed.count(name) == 0; }
};

/// What the priors subtract from the log-likelihood.
double penalty(const System& system, const Estimation& estimation);

/// Raises the covariances' eigenvalues to their floors, within which EM works.
void apply_floors(System& system, const Estimation& estimation);

/// The M step: a system whose expected penalized log-likelihood is no lower.
System maximize(const System& system, const Expectations& sums, const Estimation& estimation,
                TransitionSolver& solver, Execution& execution);

struct EmOptions {
  Index max_iterations = 100;
  double tolerance = 1e-5;  // on an iteration's gain for each observed value
  bool accelerate = true;
};

struct EmResult {
  System system;
  std::vector<double> objectives;  // at the start, and after each iteration
  bool converged = false;
};

EmResult fit_by_em(System start, const Panel& panel, const Estimation& estimation,
                   const EmOptions& options, Execution& execution);

}  // namespace regimes::dynamics
