#pragma once

#include <algorithm>

namespace regimes {

/// The minimizer over b of (b - x)^2 / 2 + threshold |b|.
inline double soft_threshold(double x, double threshold) {
  return x - std::clamp(x, -threshold, threshold);
}

}  // namespace regimes
