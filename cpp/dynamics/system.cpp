#include "dynamics/system.hpp"

#include "support/linalg.hpp"

namespace regimes::dynamics {

std::pair<Table, Table> simulate(const System& system, ConstTableView inputs,
                                 ConstTableView state_shocks, ConstTableView observation_shocks) {
  Table states = state_shocks;
  Table observations = observation_shocks;
  auto z = states.transpose();
  if (z.cols() > 0) z.col(0) += system.initial_mean;
  for (Index t = 1; t < z.cols(); ++t) {
    multiply(system.transition, z.col(t - 1), z.col(t), 1, 1);
    multiply(system.state_inputs, inputs.row(t - 1).transpose(), z.col(t), 1, 1);
  }
  multiply(system.emission, z, observations.transpose(), 1, 1);
  multiply(system.observation_inputs, inputs.transpose(), observations.transpose(), 1, 1);
  observations.rowwise() += system.offset.col(0).transpose();
  return {states, observations};
}

}  // namespace regimes::dynamics
