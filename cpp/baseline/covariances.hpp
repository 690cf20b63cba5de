#pragma once

// The Kalman filter's covariances, for four draws at once. They do not depend on the values, so
// every transform shares them. Only four states move and the rest at most walk, so a row costs
// 1.5 d^2 multiply-adds in one pass over the lower triangle, in place of 2 d^3.

#include "baseline/lanes.hpp"
#include "baseline/passes.hpp"
#include "support/execution.hpp"

namespace regimes::baseline {

class Covariances {
 public:
  Covariances(const Series& series, const Draws& draws, Execution& execution);

  /// Only the moving ones, if none of the draws has a season or an input.
  Index states() const { return count(initial); }
  /// Of the present row, given those before it.
  Lanes variance() const { return variance_; }
  /// P c: the states' covariances with the present row.
  const LaneVector& with_row() const { return with_row_; }
  /// For j <= i.
  Lanes between(Index i, Index j) const { return triangle_[i * (i + 1) / 2 + j]; }

  /// Moves `mean` to the next row, given this row's innovation over its variance. Returns the next
  /// row's prediction. It comes before `advance`.
  EIGEN_ALWAYS_INLINE Lanes move(Lanes* __restrict mean, const Lanes& weighted) const {
    const Lanes* g = with_row_.data();
    const double* x = series_.regressors(row_ + 1) - kMovingStates;
    for (Index i = 0; i < kMovingStates; ++i) mean[i] = multiply_add(g[i], weighted, mean[i]);
    transition(mean);
    Lanes even = mean[kLevel];
    Lanes odd = mean[kAr];
    for (Index i = kMovingStates, d = states(); i < d; i += 2) {
      mean[i] = multiply_add(g[i], weighted, mean[i]);
      mean[i + 1] = multiply_add(g[i + 1], weighted, mean[i + 1]);
      even = multiply_add(mean[i], x[i], even);
      odd = multiply_add(mean[i + 1], x[i + 1], odd);
    }
    return even + odd;
  }

  /// To the next row. `precision` is 1 / variance() where this row is used, and else 0.
  void advance(const Lanes& precision);

  /// v <- T v, for entries `stride` apart.
  EIGEN_ALWAYS_INLINE void transition(Lanes* v, Index stride = 1) const {
    const Lanes slope = v[kSlope * stride];
    const Lanes fading = fading_share * slope;
    v[kLevel] = v[kLevel] + (slope - fading) + v[kDrift * stride];
    v[kSlope * stride] = damping * slope;
    v[kAr * stride] = multiply_add(ar_coefficient, v[kAr * stride], fading);
  }

  /// v <- T' v.
  EIGEN_ALWAYS_INLINE void transposed_transition(Lanes* v, Index stride = 1) const {
    const Lanes moved = multiply_add(fading_share, v[kAr * stride] - v[kLevel], v[kLevel]);
    v[kSlope * stride] = multiply_add(damping, v[kSlope * stride], moved);
    v[kDrift * stride] = v[kDrift * stride] + v[kLevel];
    v[kAr * stride] = ar_coefficient * v[kAr * stride];
  }

  Lanes noise, damping, fading_share, ar_coefficient;
  LaneVector initial, shocks;  // the diagonals of P_0 and Q

 private:
  void set_variances(const Draws& draws);

  const Series& series_;
  Execution& execution_;
  Index row_ = 0;
  Index rows_between_polls_;
  Lanes variance_;
  LaneVector triangle_, with_row_, next_;
};

}  // namespace regimes::baseline
