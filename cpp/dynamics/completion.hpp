#pragma once

#include "dynamics/panel.hpp"
#include "dynamics/system.hpp"

namespace regimes::dynamics {

/// y given the state and the observed channels: its mean is map * [z; u; 1; y], with the missing
/// entries of y set to zero, and its covariance is `noise`.
struct Completion {
  Matrix map;
  Matrix noise;
};

Completion complete(const System& system, const Pattern& pattern);

}  // namespace regimes::dynamics
