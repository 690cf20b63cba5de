#pragma once

// What sets of changes are judged by: -2 log-likelihood plus these penalties. The margins were set
// on simulated series without a change, and docs/change-points.md says what each is needed for.

#include "changepoint/level.hpp"

namespace regimes::changepoint {

struct Criterion {
  double boundary_penalty = 0;  // for a step
  double slope_penalty = 0;     // BIC's, for one more coefficient
  double feature_penalty = 0;   // zero: every segment uses every feature
  Index min_rows = 1;
  Kind kinds = kBoth;  // what a change may free
  NoiseOptions noise;
  bool counted = false;  // the user gave the number of changes, so their dates are not priced

  double penalty_of(Kind kind) const;

  /// For all of them, and for the trend. `inflation` is the errors', as `Arma` defines it.
  double penalty_of(const Changes& changes, bool trend, double inflation) const;

  /// What the k-th step costs less, as far as segments differ in their drivers: after many such
  /// changes, another is no surprise. Shifts in level get none, or they would stand in for noise.
  static double discount(Index k, double driver_share);

  /// Of the simplest kind that is allowed.
  Changes changes_at(const Indices& times) const;
};

}  // namespace regimes::changepoint
