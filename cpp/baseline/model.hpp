#pragma once

// What a series does when nothing happens. On its own scale, or its square root's or logarithm's:
//
//   y_t = level_t + ar_t + x_t' b_t + noise
//   level_(t+1) = level_t + (1 - w) slope_t + drift + shock
//   ar_(t+1) = rho ar_t + w slope_t + shock
//
// The slope is a stationary AR(1), and the drift is constant. The share w of a slope's work fades
// again; without it, a series that is smooth from row to row could only wander off. x_t holds the
// seasons' cosines and sines, whose coefficients walk, and then the inputs, whose coefficients do
// not. The first level is diffuse. All variances are relative to one scale, which is integrated out
// under Jeffreys' prior.

#include <array>

#include "support/types.hpp"

namespace regimes::baseline {

/// Draws of the variances are filtered so many at a time.
constexpr Index kLanes = 4;

enum Transform : Index { kIdentity, kSqrt, kLog, kTransforms };

double transformed(Transform transform, double y);
/// A square root's inverse is 0 below 0.
double restored(Transform transform, double x);

/// The first states. The coefficients b follow.
enum State : Index { kLevel, kSlope, kDrift, kAr, kMovingStates };

/// The entries of a draw. Those from `kSeasonVariance` on are repeated for each season.
enum Parameter : Index {
  kNoiseVariance,
  kLevelVariance,
  kSlopeVariance,
  kDamping,
  kFadingShare,
  kDriftVariance,
  kArVariance,
  kArCoefficient,
  kInputVariance,
  kSeasonVariance,
  kSeasonWalk,  // what a cycle adds to the variance, as a share of it
  kRollOff,     // the variance of harmonic k falls as k to this power
};
constexpr Index kPerSeason = 3;

struct Harmonic {
  Index season;
  double order;
};

struct Design {
  std::vector<double> periods;  // in rows
  std::vector<Harmonic> harmonics;
  Index inputs = 0;
  Index effects = 0;  // the last inputs, whose coefficients have a flat prior

  Index parameters() const { return kSeasonVariance + kPerSeason * count(periods); }
  /// An even number, since the filter takes them in pairs.
  Index regressors() const { return 2 * count(harmonics) + inputs + inputs % 2; }
  Index first_effect() const { return 2 * count(harmonics) + inputs - effects; }
  Index states() const { return kMovingStates + regressors(); }
};

/// One series in a table: rows from `start`, of which the first `known` may be looked at. Results
/// are for its rows [first, end).
struct Span {
  Index channel, start, known, first, end;
};

/// Many series, as parts of one table. NaN is missing.
struct Collection {
  ConstTableView values, inputs;
  std::vector<Span> spans;

  /// Where each series' results begin, and then their number.
  Indices offsets() const;
  double filter_flops(const Design& design) const;
};

/// One series, ready for the filter.
struct Series {
  Series(const Design& design, const Collection& collection, Index number);

  Index rows() const { return count(values); }
  bool has(Index t) const { return values[t] == values[t]; }
  /// x_t. There is one after the last row, and room before the first to index them as states.
  const double* regressors(Index t) const {
    return table.data() + kMovingStates + t * design.regressors();
  }
  double in_units(double above_floor) const { return unit * (above_floor + floor); }
  /// Brings the members below `values` up to date with them.
  void describe();

  const Design& design;
  std::vector<double> table;
  double unit = 1;             // a power of two
  std::vector<double> values;  // over the unit
  /// Transforms are of the values less this. It is 0 unless some are negative, as after centring.
  double floor = 0;
  double largest = 0;  // above the floor, in the rows that set it
  /// The transformed values less the first one, `origins`. NaN outside the transform's range.
  std::vector<std::array<double, kTransforms>> targets;
  std::array<double, kTransforms> origins{};
  Index first_observed = 0;
  Index observed = 0;

 private:
  void find_floor();

  Index judged_;  // the rows that set the floor: those before the results, if they are forecasts
};

/// One of the models that a series' results average.
struct Component {
  double weight;
  Transform transform;
  std::vector<double> draw;
};
using Posterior = std::vector<Component>;

}  // namespace regimes::baseline
