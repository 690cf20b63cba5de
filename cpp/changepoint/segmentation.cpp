#include "changepoint/segmentation.hpp"

#include <algorithm>
#include <cmath>

#include "changepoint/segment_cost.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kMaxAlternations = 12;
constexpr double kScoreTolerance = 0.5;
/// A boundary is chosen from many, and so fits more noise than a coefficient does.
constexpr double kBoundaryFreedom = 2;

/// Fits every segment, and returns how many features they use in all.
Index fit_sparse_segments(const Series& series, const Working& working, const Noise& noise,
                          double penalty, Segmentation& fit, Execution& execution) {
  const SegmentMoments moments(series, working, noise, fit.edges, execution);
  SegmentCost cost(moments, series.intercept, penalty);
  Index features = 0;
  fit.coefficients.resize(fit.changes() + 1, series.x.cols());
  for (Index k = 0; k <= fit.changes(); ++k) {
    cost(k, k + 1);
    fit.coefficients.row(k) = cost.coefficients();
    features += cost.features();
  }
  fit.predictor = linear_predictor(series, fit.edges, fit.coefficients);
  return features;
}

/// The share of y's variance that the segments' means leave, beyond what any means would take.
double share_within_segments(const Series& series, const Edges& edges) {
  const auto squares = [&](Index first, Index end) {
    Vector y = series.y.segment(series.starts[first], series.rows_between(first, end));
    y.array() -= mean_of(y);
    return squared_norm(y);
  };
  double within = 0;
  for (Index k = 0; k + 1 < count(edges); ++k) within += squares(edges[k], edges[k + 1]);
  const double free_share = 1 - real(count(edges) - 2) / real(series.rows());
  return std::min(within / (free_share * squares(0, series.times()) + kTiny), 1.0);
}

}  // namespace

Segmentation assess(const Series& series, const Criterion& criterion, const Edges& edges,
                    const Noise& guess, Execution& execution) {
  Segmentation fit;
  Segmentation best;
  fit.edges = edges;
  fit.noise = guess;
  fit.predictor = starting_predictor(series);
  const double changes = real(fit.changes());
  const double within = share_within_segments(series, edges);
  const Index newton_steps = series.family == Family::poisson ? 3 : 1;
  for (Index round = 0; round < kMaxAlternations; ++round) {
    double features = 0;
    for (Index step = 0; step < newton_steps; ++step) {
      features = real(fit_sparse_segments(series, linearize(series, fit.predictor), fit.noise,
                                          criterion.feature_penalty, fit, execution));
    }
    const double parameters =
        features + (series.intercept ? changes + 1 : 0) + kBoundaryFreedom * changes;
    fit.noise = estimate_noise(series, edges, deviance_residuals(series, fit.predictor), parameters,
                               criterion.noise);
    fit.score = fit.noise.criterion + criterion.feature_penalty * features;
    fit.driver_share = std::min(features / (changes + 1) / 2, 1.0) * within;
    for (Index k = 1; k <= fit.changes(); ++k)
      fit.score += criterion.penalty_for(k, fit.driver_share);
    const bool settled = round > 0 && !(fit.score < best.score - kScoreTolerance);
    if (round == 0 || fit.score < best.score) best = fit;
    if (settled) break;
  }
  return best;
}

Segmentation assess_unchanged(const Series& series, const Criterion& criterion,
                              Execution& execution) {
  Segmentation dense;
  dense.edges = {0, series.times()};
  dense.noise.weights = Vector::Ones(series.rows());
  // Too few rows for every feature: begin with none.
  const double penalty = 2 * series.x.cols() > series.rows() ? kInfinity : 0;
  const Index features = fit_sparse_segments(series, linearize(series, starting_predictor(series)),
                                             dense.noise, penalty, dense, execution);
  const Noise guess =
      estimate_noise(series, dense.edges, deviance_residuals(series, dense.predictor),
                     real(features + 1), criterion.noise);
  return assess(series, criterion, dense.edges, guess, execution);
}

Working working_problem(const Series& series, const Segmentation& fit) {
  // A run of zero counts has no curvature, and would look free to merge into its neighbour.
  return linearize(series, fit.predictor, std::min(0.1 * mean_of(series.y), 0.5));
}

}  // namespace regimes::changepoint
