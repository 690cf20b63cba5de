#pragma once

#include "changepoint/criterion.hpp"
#include "changepoint/shared_part.hpp"
#include "support/execution.hpp"

namespace regimes::changepoint {

/// Changes, with the sparse fit and the noise model that go with them. The predictor is
/// offsets + background + x . coefficients.
struct Segmentation {
  Changes changes;
  bool trend = false;
  bool drivers = false;  // whether the features' coefficients change at each step, or are shared

  Edges edges;         // of the steps
  Table coefficients;  // a row for each run between steps
  std::vector<Line> lines;
  SharedFit shared;
  Vector background;  // the shared columns' part, and the level less its steps
  Vector predictor;
  Freedom used{};
  Noise noise;
  double driver_share = 0;  // from 0, where segments differ in level, to 1, where in their drivers
  double score = kInfinity;

  Index steps() const { return count(edges) - 2; }
};

/// Fits and scores sets of changes.
struct Assessor {
  const Series& series;
  const Shared& shared;
  const Criterion& criterion;
  Execution& execution;

  /// Alternates between the coefficients and the noise model, from those of `guess`, whose trend
  /// and drivers it keeps. It keeps the shared columns too, unless it is to `reselect` them.
  Segmentation operator()(Changes changes, const Segmentation& guess, bool reselect = false) const;

  /// The fit without a change, which needs no guess.
  Segmentation unchanged(bool trend) const;

  /// Weighted least squares, or maximum likelihood for counts, with all shared columns and nothing
  /// else. Clears `converged` if Newton's method does not.
  Segmentation plain(const Changes& changes, bool trend, bool& converged) const;
};

/// The least-squares problem by which other steps near this fit are compared: without its
/// background, and with outliers weighted down.
Working working_problem(const Series& series, const Segmentation& fit);

/// That by which other levels are compared: without the features and shared columns.
Working level_problem(const Series& series, const Segmentation& fit);

}  // namespace regimes::changepoint
