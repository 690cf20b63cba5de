#pragma once

#include <cmath>

#include "support/types.hpp"

namespace regimes {

/// FISTA's extrapolation, restarted whenever the last step ran against it.
class Momentum {
 public:
  /// Moves `lookahead`, the point where the gradient was taken, past the new iterate. Returns how
  /// far past, as a multiple of current - previous.
  double advance(Slice lookahead, ConstSlice previous, ConstSlice current) {
    if (dot_of_differences(lookahead, current, previous) > 0) age_ = 1;
    const double next_age = (1 + std::sqrt(1 + 4 * age_ * age_)) / 2;
    const double factor = (age_ - 1) / next_age;
    extrapolate(lookahead, previous, current, factor);
    age_ = next_age;
    return factor;
  }

 private:
  double age_ = 1;
};

}  // namespace regimes
