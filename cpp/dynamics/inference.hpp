#pragma once

// What users ask of a known system. Outputs have a row for each row of the panel.

#include "dynamics/smoother.hpp"

namespace regimes::dynamics {

/// Fills the states' means (rows x d) and covariances (rows x d^2), and after smoothing their
/// cross-covariances with the next state too. Returns each sequence's log-likelihood at its first
/// row.
Vector estimate_states(const System& system, const Panel& panel, Pass pass,
                       const SmootherOptions& options, TableView means, TableView covariances,
                       TableView cross_covariances, Execution& execution);

struct Observations {
  Table means, variances;
};

/// Each row's distribution given the rows before it.
Observations predict_observations(const System& system, const Panel& panel, Execution& execution);

/// Each value's distribution given all that were observed.
Observations impute_observations(const System& system, const Panel& panel, Execution& execution);

double log_likelihood(const System& system, const Panel& panel, Execution& execution);

/// Calls visit(task, smoother, batch) for each batch, the panel's tasks in parallel.
void for_each_batch(const System& system, const Panel& panel, const SmootherOptions& options,
                    Execution& execution,
                    const std::function<void(Index, Smoother&, const Batch&)>& visit);

}  // namespace regimes::dynamics
