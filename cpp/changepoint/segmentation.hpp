#pragma once

#include <algorithm>
#include <cmath>

#include "changepoint/noise.hpp"
#include "support/execution.hpp"

namespace regimes::changepoint {

/// What segmentations are judged by. Penalties are in units of -2 log-likelihood.
struct Criterion {
  double boundary_penalty = 0;  // for the first; see `penalty_for`
  double feature_penalty = 0;   // zero: every segment uses every feature
  Index min_rows = 1;
  NoiseOptions noise;

  /// Each further change of drivers costs less: after many, another is no surprise. Shifts in level
  /// get no such discount, or they would stand in for trends and serial correlation.
  double penalty_for(Index boundary, double driver_share) const {
    const double discount = 3 * std::log(real(boundary)) * driver_share;
    return std::max(boundary_penalty - discount, boundary_penalty / 4);
  }
};

/// Boundaries, with the sparse fit and the noise model that go with them.
struct Segmentation {
  Edges edges;
  Table coefficients;
  Vector predictor;
  Noise noise;
  double driver_share = 0;  // from 0, where segments differ in level, to 1, where in their drivers
  double score = kInfinity;

  Index changes() const { return count(edges) - 2; }
};

/// Alternates between the segments' fits and the noise model, from a guess at the latter.
Segmentation assess(const Series& series, const Criterion& criterion, const Edges& edges,
                    const Noise& guess, Execution& execution);

/// The fit without a change, which needs no guess.
Segmentation assess_unchanged(const Series& series, const Criterion& criterion,
                              Execution& execution);

/// The least-squares problem by which other boundaries near this fit are compared.
Working working_problem(const Series& series, const Segmentation& fit);

}  // namespace regimes::changepoint
