#pragma once

#include "support/types.hpp"

namespace regimes::dynamics {

/// z_1 ~ N(initial_mean, initial_cov)
/// z_(t+1) = A z_t + B u_t + N(0, Q)
/// y_t = C z_t + D u_t + offset + N(0, R)
struct System {
  Matrix transition;          // A, d x d
  Matrix state_inputs;        // B, d x m
  Matrix state_noise;         // Q
  Matrix emission;            // C, n x d
  Matrix observation_inputs;  // D, n x m
  Matrix offset;              // n x 1
  Matrix observation_noise;   // R
  Matrix initial_mean;        // d x 1
  Matrix initial_cov;

  Index states() const { return transition.rows(); }
  Index channels() const { return emission.rows(); }
  Index inputs() const { return state_inputs.cols(); }

  /// [C D offset], which multiplies [z; u; 1].
  Matrix loadings() const {
    Matrix all(channels(), states() + inputs() + 1);
    all << emission, observation_inputs, offset;
    return all;
  }
};

struct NamedPart {
  const char* name;
  Matrix System::* member;
};

inline constexpr NamedPart kSystemParts[] = {
    {"transition", &System::transition},
    {"state_inputs", &System::state_inputs},
    {"state_noise", &System::state_noise},
    {"emission", &System::emission},
    {"observation_inputs", &System::observation_inputs},
    {"offset", &System::offset},
    {"observation_noise", &System::observation_noise},
    {"initial_mean", &System::initial_mean},
    {"initial_cov", &System::initial_cov},
};

/// States and observations (T x d, T x n) for given draws of the noises. The first row of
/// `state_shocks` is the first state's departure from its mean.
std::pair<Table, Table> simulate(const System& system, ConstTableView inputs,
                                 ConstTableView state_shocks, ConstTableView observation_shocks);

}  // namespace regimes::dynamics
