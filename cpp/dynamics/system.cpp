#include "dynamics/system.hpp"

#include "support/linalg.hpp"

namespace regimes::dynamics {

std::pair<Table, Table> simulate(const System& system, ConstTableView inputs,
                                 ConstTableView state_shocks, ConstTableView observation_shocks) {
  Table states = state_shocks;
  Table observations = observation_shocks;
  MatrixView z = states.transpose();
  if (z.cols() > 0) z.col(0) += system.initial_mean;
  for (Index t = 1; t < z.cols(); ++t) {
    multiply(system.transition, z.col(t - 1), z.col(t), 1, 1);
    multiply(system.state_inputs, inputs.transpose().col(t - 1), z.col(t), 1, 1);
  }
  multiply(system.emission, z, observations.transpose(), 1, 1);
  multiply(system.observation_inputs, inputs.transpose(), observations.transpose(), 1, 1);
  for (Index t = 0; t < observations.rows(); ++t) add_scaled(observations.row(t), 1, system.offset);
  return {states, observations};
}

}  // namespace regimes::dynamics
