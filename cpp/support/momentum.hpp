#pragma once

#include <cmath>

namespace regimes {

/// FISTA's extrapolation, restarted whenever the last step ran against it.
class Momentum {
 public:
  /// Moves `lookahead`, the point where the gradient was taken, past the new iterate. Returns how
  /// far past, as a multiple of current - previous.
  template <class Point>
  double advance(Point& lookahead, const Point& previous, const Point& current) {
    if ((lookahead - current).cwiseProduct(current - previous).sum() > 0) age_ = 1;
    const double next_age = (1 + std::sqrt(1 + 4 * age_ * age_)) / 2;
    const double factor = (age_ - 1) / next_age;
    lookahead = current + factor * (current - previous);
    age_ = next_age;
    return factor;
  }

 private:
  double age_ = 1;
};

}  // namespace regimes
