#pragma once

// Weighs draws of the variances by how well they explain a series. The first round comes from round
// the prior, and each later one from a normal fitted to the best so far. All are weighed as one
// sample from the mixture of those proposals (Cornuet, Marin, Mira and Robert, 2012).

#include "baseline/model.hpp"
#include "support/execution.hpp"

namespace regimes::baseline {

/// A parameter is link(mean + per_pace * pace + sd * u) for a standard normal u, or 0 where u is
/// below `cut`. The link is the logistic function for coefficients, and else the exponential.
struct ParameterPrior {
  double mean, per_pace, sd, cut;
};

struct Sampling {
  std::vector<ParameterPrior> prior;
  ConstTableView points;  // evenly spread standard normals, a row for each draw
  Indices rounds;         // draws in each, in whole lanes
  std::array<double, kTransforms> transform_odds;  // 0 leaves one out
  double power;                                    // of the likelihood
  Index elite;                                     // the draws that count equally toward a proposal
  double inertia;      // the share of a proposal's covariance that is the last one's
  Index components;    // the most that are kept
  double wild;         // the normal deviate from which a value is set aside
  double wild_at_end;  // ... and the sds, for the last value
};

struct Inference {
  Posterior posterior;
  Indices wild;
  double log_evidence;  // up to a constant that depends only on the values used
};

/// `pace` is the logarithm of the rows over which a trend is thought to unfold. The series needs
/// two values, and loses its wild ones.
Inference infer(Series& series, double pace, const Sampling& sampling, Execution& execution);

}  // namespace regimes::baseline
