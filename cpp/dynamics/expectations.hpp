#pragma once

#include "dynamics/smoother.hpp"

namespace regimes::dynamics {

/// The E step: sums of expected products given all observations, with x = [z; u; 1].
struct Expectations {
  double log_likelihood = 0;
  Matrix all;    // x x' over all steps
  Matrix first;  // ... over first steps
  Matrix last;   // ... over last steps
  Matrix next;   // z_(t+1) x_t'
  Matrix y_x;    // y x'
  Matrix y_y;    // y y'
  /// With diagonal noise, missing values are left out of the two sums above, only the diagonal of
  /// `y_y` is kept, and block i here is x x' over the steps that have channel i. With full noise
  /// they are latent variables, and this is empty, as it is where nothing is missing.
  Matrix by_channel;

  void operator+=(const Expectations& other);
};

Expectations expectations(const System& system, const Panel& panel, bool full_noise,
                          Execution& execution);

}  // namespace regimes::dynamics
