#include "baseline/covariances.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace regimes::baseline {
namespace {

/// The first level's variance over that of all else in the first value. It stands for a diffuse
/// start to five digits, and the smoother's variances before the first value keep four.
constexpr double kDiffuse = 1e5;
constexpr Index kEntriesBetweenPolls = 1'000'000;

template <class Step, Index... Ks>
EIGEN_ALWAYS_INLINE void each_of(const Step& step, std::integer_sequence<Index, Ks...>) {
  (step(std::integral_constant<Index, Ks>{}), ...);
}

/// step(0) ... step(N - 1) with constant indices, so that small arrays stay in registers.
template <Index N, class Step>
EIGEN_ALWAYS_INLINE void unrolled(const Step& step) {
  each_of(step, std::make_integer_sequence<Index, N>{});
}

}  // namespace

Covariances::Covariances(const Series& series, const Draws& draws, Execution& execution)
    : initial(series.design.states(), 0.0),
      shocks(initial),
      series_(series),
      execution_(execution),
      rows_between_polls_(kEntriesBetweenPolls / (states() * states()) + 1),
      triangle_(states() * (states() + 1) / 2, 0.0),
      with_row_(initial),
      next_(initial) {
  execution.poll();
  set_variances(draws);
  const auto is_zero = [](const Lanes& variance) { return variance.sum() == 0; };
  if (std::all_of(initial.begin() + kMovingStates, initial.end(), is_zero)) {
    initial.resize(kMovingStates);
  }
  const double* x = series.regressors(0);
  variance_ = noise;
  for (Index i = 0; i < states(); ++i) {
    const double loading =
        i >= kMovingStates ? x[i - kMovingStates] : real(i == kLevel || i == kAr);
    triangle_[i * (i + 3) / 2] = initial[i];
    with_row_[i] = initial[i] * loading;
    variance_ = multiply_add(with_row_[i], loading, variance_);
  }
}

void Covariances::set_variances(const Draws& draws) {
  const Design& design = series_.design;
  const auto of = [&](Index parameter) {
    return Lanes::from([&](Index lane) { return draws[lane][parameter]; });
  };
  noise = of(kNoiseVariance);
  damping = of(kDamping);
  fading_share = of(kFadingShare);
  ar_coefficient = of(kArCoefficient);
  initial[kSlope] = of(kSlopeVariance);
  initial[kDrift] = of(kDriftVariance);
  initial[kAr] = of(kArVariance);
  shocks[kLevel] = of(kLevelVariance);
  shocks[kSlope] = initial[kSlope] * (1.0 - damping * damping);
  shocks[kAr] = initial[kAr] * (1.0 - ar_coefficient * ar_coefficient);
  const Lanes both = damping * ar_coefficient;
  const Lanes gain = (1.0 + both) / ((1.0 - both) * (1.0 - ar_coefficient * ar_coefficient));
  initial[kAr] = initial[kAr] + gain * fading_share * fading_share * initial[kSlope];

  LaneVector totals(design.periods.size(), 0.0);
  Index i = kMovingStates;
  for (const auto& [season, order] : design.harmonics) {
    initial[i] = lane_exp(of(kRollOff + kPerSeason * season) * -std::log(order));
    totals[season] = totals[season] + initial[i];
    i += 2;
  }
  i = kMovingStates;
  for (const auto& [season, order] : design.harmonics) {
    const Index shift = kPerSeason * season;
    initial[i] = initial[i + 1] = of(kSeasonVariance + shift) * initial[i] / totals[season];
    shocks[i] = shocks[i + 1] = initial[i] * of(kSeasonWalk + shift) / design.periods[season];
    i += 2;
  }
  for (Index j = 0; j < design.inputs - design.effects; ++j) initial[i + j] = of(kInputVariance);

  const double wait = real(series_.first_observed + 1);
  Lanes rest = noise + wait * (shocks[kLevel] + wait * (initial[kSlope] + initial[kDrift]));
  for (i = kAr; i < states(); ++i) rest = rest + initial[i];
  initial[kLevel] = kDiffuse * rest;
  for (Index j = 0; j < design.effects; ++j) {
    initial[kMovingStates + design.first_effect() + j] = kDiffuse * rest;
  }
}

/// P <- T (P - g g' precision) T' + Q, and the next row's g = P c from the same pass.
void Covariances::advance(const Lanes& precision) {
  if (++row_ % rows_between_polls_ == 0) execution_.poll();
  const Lanes* __restrict g = with_row_.data();
  Lanes* __restrict next = next_.data();
  Lanes* __restrict p = triangle_.data();
  const double* x = series_.regressors(row_) - kMovingStates;
  const Lanes minus = 0.0 - precision;

  constexpr Index m = kMovingStates;
  constexpr Index kPacked[m * m] = {0, 1, 3, 6, 1, 2, 4, 7, 3, 4, 5, 8, 6, 7, 8, 9};
  Lanes corner[m * m];
  Lanes moving[m];
  unrolled<m * m>([&](auto k) {
    corner[k] =
        multiply_add(minus * g[std::max(k / m, k % m)], g[std::min(k / m, k % m)], p[kPacked[k]]);
  });
  unrolled<m>([&](auto i) { transition(corner + i * m); });
  unrolled<m>([&](auto j) { transition(corner + j, m); });
  unrolled<m>([&](auto i) { corner[i * m + i] = corner[i * m + i] + shocks[i]; });
  unrolled<m * m>([&](auto k) {
    if (k / m >= k % m) p[kPacked[k]] = corner[k];
  });
  unrolled<m>([&](auto i) { moving[i] = corner[i * m + kLevel] + corner[kAr * m + i]; });

  const Index d = states();
  for (Index i = kMovingStates; i < d; i += 2) {
    Lanes* __restrict upper = p + i * (i + 1) / 2;
    Lanes* __restrict lower = upper + i + 1;
    const Lanes upper_gain = minus * g[i];
    const Lanes lower_gain = minus * g[i + 1];
    const Lanes upper_x = x[i];
    const Lanes lower_x = x[i + 1];
    const auto with_moving = [&](Lanes* row, const Lanes& gain, const Lanes& loading) {
      Lanes entries[m];
      unrolled<m>([&](auto j) { entries[j] = multiply_add(gain, g[j], row[j]); });
      transition(entries);
      unrolled<m>([&](auto j) {
        row[j] = entries[j];
        moving[j] = multiply_add(entries[j], loading, moving[j]);
      });
      return entries[kLevel] + entries[kAr];
    };
    Lanes upper_sum = with_moving(upper, upper_gain, upper_x);
    Lanes lower_sum = with_moving(lower, lower_gain, lower_x);
    for (Index j = kMovingStates; j < i; ++j) {
      const Lanes a = multiply_add(upper_gain, g[j], upper[j]);
      const Lanes b = multiply_add(lower_gain, g[j], lower[j]);
      upper[j] = a;
      lower[j] = b;
      upper_sum = multiply_add(a, x[j], upper_sum);
      lower_sum = multiply_add(b, x[j], lower_sum);
      next[j] = multiply_add(a, upper_x, multiply_add(b, lower_x, next[j]));
    }
    const Lanes first = multiply_add(upper_gain, g[i], upper[i]) + shocks[i];
    const Lanes cross = multiply_add(lower_gain, g[i], lower[i]);
    const Lanes second = multiply_add(lower_gain, g[i + 1], lower[i + 1]) + shocks[i + 1];
    upper[i] = first;
    lower[i] = cross;
    lower[i + 1] = second;
    next[i] = multiply_add(first, upper_x, multiply_add(cross, lower_x, upper_sum));
    next[i + 1] = multiply_add(cross, upper_x, multiply_add(second, lower_x, lower_sum));
  }

  unrolled<m>([&](auto i) { next[i] = moving[i]; });
  Lanes even = moving[kLevel];
  Lanes odd = moving[kAr];
  for (Index i = kMovingStates; i < d; i += 2) {
    even = multiply_add(next[i], x[i], even);
    odd = multiply_add(next[i + 1], x[i + 1], odd);
  }
  variance_ = noise + larger(even + odd, 0.0);
  with_row_.swap(next_);
}

}  // namespace regimes::baseline
