#pragma once

// Passes over one series, each for four draws. Results are on the transformed scale.

#include "baseline/model.hpp"
#include "support/execution.hpp"

namespace regimes::baseline {

using Draws = std::array<const double*, kLanes>;
using PerDraw = std::array<double, kLanes>;

/// Four components of a posterior, from `first`. The last one is repeated if they run out.
struct Group {
  Group(const Posterior& posterior, Index first);

  Draws draws;
  std::array<Transform, kLanes> transforms;
  Index size;
};

/// Given the first value, the others have the log-density
/// -(log_determinant + (observed - 1) log(squares)) / 2, plus a constant.
struct Scores {
  PerDraw log_determinants;
  std::array<PerDraw, kTransforms> squares;
};
Scores score(const Series& series, const Draws& draws, const std::vector<Transform>& transforms,
             Execution& execution);

/// A Student t for each draw. `noise` is the part of `variance` that does not last.
struct Moments {
  PerDraw mean, variance, noise, freedom;
};

struct FilterOptions {
  /// Each value counts toward the scale of the errors by this much less than the next one.
  double forgetting = 0;
  /// From the first row asked for, a lone value so many sds from its prediction is passed over.
  double gate = kInfinity;
};

/// The rows from `first`, each given those before it.
std::vector<Moments> filter(const Series& series, const Group& group, Index first,
                            const FilterOptions& options, Execution& execution);

/// Turns independent standard `shocks` for the rows from `first`, which must all be missing, into
/// correlated ones. Row i of `shocks` is a path of the draw `lanes[i]`, if that is one of the four.
void correlate(const Series& series, const Draws& draws, Index first, const Indices& lanes,
               TableView shocks, Execution& execution);

/// The effects' coefficients given all rows: a Student t with these means and this lower triangle
/// of its scale matrix, by rows.
struct Effects {
  std::vector<PerDraw> means, scales;
};
Effects effects(const Series& series, const Group& group, Execution& execution);

struct SmoothedRow {
  /// Of the value, given all the other rows.
  Moments moments;
  /// What the sum of squares would lose if the level were free to jump just before this row.
  PerDraw shift;
};

struct Smoothed {
  PerDraw squares;
  std::vector<SmoothedRow> rows;
  /// For each row: the level, each season, and the inputs' part.
  std::vector<PerDraw> parts;
};

/// `rows` takes about five times as long as `parts`, and is filled only if asked for.
Smoothed smooth(const Series& series, const Group& group, bool with_rows, Execution& execution);

}  // namespace regimes::baseline
