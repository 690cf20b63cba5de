#include "changepoint/segmentation.hpp"

#include <algorithm>
#include <cmath>

#include "changepoint/segment_cost.hpp"
#include "support/linalg.hpp"

namespace regimes::changepoint {
namespace {

/// Rounds of fitting and of the noise model stop once one gains under a thirtieth of a penalty.
constexpr Index kMaxAlternations = 12;
constexpr double kScoreTolerance = 0.5;
/// For counts, in each round. From `starting_predictor` these leave less than that tolerance.
constexpr Index kNewtonSteps = 3;
constexpr Index kMaxPlainSteps = 100;
/// A date is chosen from many, and so fits more noise than a coefficient does.
constexpr double kDateFreedom = 2;

Edges step_edges(const Series& series, const Changes& changes) {
  Edges edges{0};
  for (const Change& change : changes) {
    if (change.steps()) edges.push_back(change.time);
  }
  edges.push_back(series.times());
  return edges;
}

/// Adds `factor` times each row's level. With `steps`, less the level's steps, which go there.
void add_level(const Series& series, const Segmentation& fit, double factor, Vector& out,
               std::vector<double>* steps = nullptr) {
  double base = 0;
  double reached = 0;
  for (Index k = 0; k <= count(fit.changes); ++k) {
    const Index first = k > 0 ? fit.changes[k - 1].time : 0;
    const Index end = k < count(fit.changes) ? fit.changes[k].time : series.times();
    const Line& line = fit.lines[k];
    if (steps && (k == 0 || fit.changes[k - 1].steps())) {
      base += line.level - reached;
      steps->push_back(base);
    }
    for (Index t = first; t < end && (!steps || fit.trend); ++t) {
      const double value = line.level - base + line.slope * (series.ticks[t] - series.ticks[first]);
      for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) out[i] += factor * value;
    }
    if (end < series.times())
      reached = line.level + line.slope * (series.ticks[end] - series.ticks[first]);
  }
}

/// Fits each run's features, takes their part from the response, and returns their number.
Index fit_drivers(const Series& series, Working& working, double penalty, Segmentation& fit,
                  Execution& execution) {
  Working own{working.response - fit.background, working.weights};
  for (Index i = 0; i < series.rows(); ++i) own.weights[i] /= 1 + fit.noise.excess[i];
  const SegmentMoments moments(series, own, fit.noise, fit.edges, execution);
  SegmentCost cost(moments, series.intercept, penalty);
  Index features = 0;
  for (Index k = 0; k <= fit.steps(); ++k) {
    cost(k, k + 1);
    fit.coefficients.row(k) = cost.coefficients();
    if (series.intercept) fit.coefficients(k, 0) = 0;
    features += cost.features();
    const Index first = series.starts[fit.edges[k]];
    const Index rows = series.rows_between(fit.edges[k], fit.edges[k + 1]);
    add_row_dots(working.response.segment(first, rows), -1, series.x.middleRows(first, rows),
                 fit.coefficients.row(k));
  }
  return features;
}

/// One step of reweighted least squares. Returns the number of features in all runs.
Index refit(const Assessor& assessor, const std::vector<Group>& groups, bool select,
            Segmentation& fit) {
  const Series& series = assessor.series;
  Working working = linearize(series, fit.predictor);
  fit.predictor = working.response + series.offsets;
  fit.coefficients.setZero(fit.steps() + 1, series.x.cols());
  const Index features = fit.drivers
                             ? fit_drivers(series, working, assessor.criterion.feature_penalty, fit,
                                           assessor.execution)
                             : 0;
  fit.background = working.response;
  // The criterion for counts starts from their likelihood as if independent, so their fit must too.
  const Arma arma = fit.noise.arma;
  if (series.family != Family::gaussian) fit.noise.arma = Arma();
  LevelProblem problem(series, std::move(working), fit.noise, fit.trend);
  fit.noise.arma = arma;
  fit.shared = fit_shared(problem, fit.changes, assessor.shared, groups, select);
  fit.lines = problem.solve(fit.changes);
  fit.background -= problem.response();
  fit.predictor -= problem.response();
  add_level(series, fit, 1, fit.predictor);
  std::vector<double> steps;
  add_level(series, fit, 1, fit.background, &steps);
  for (Index k = 0; k < count(steps) && series.intercept; ++k) fit.coefficients(k, 0) = steps[k];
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

std::vector<Group> all_groups(const Assessor& assessor, bool drivers) {
  std::vector<Group> groups = assessor.shared.groups;
  for (Index j = assessor.series.intercept; j < assessor.series.x.cols() && !drivers; ++j)
    groups.push_back({assessor.shared.table.cols() + j, 1, assessor.criterion.feature_penalty});
  return groups;
}

/// What a fit depends on of its noise model.
struct Likeness {
  explicit Likeness(const Noise& noise)
      : arma(noise.arma),
        runs(noise.variance_edges),
        weight(mean_of(noise.weights)),
        excess(sum_of(noise.excess)) {}

  /// The errors' size matters only where columns are `selected`.
  bool is_like(const Likeness& other, bool selected) const {
    const auto near = [](double a, double b) { return std::abs(a - b) <= 0.02 * a; };
    return arma.phi == other.arma.phi && arma.share == other.arma.share && runs == other.runs &&
           near(excess, other.excess) &&
           (near(weight, other.weight) || (!selected && count(runs) == 2));
  }

  Arma arma;
  Edges runs;
  double weight, excess;
};

/// Updates the noise model and the score. `features` counts those of all runs.
void judge(const Assessor& assessor, Index features, Segmentation& fit) {
  const Series& series = assessor.series;
  const Criterion& criterion = assessor.criterion;
  fit.used = {0, real(series.intercept + fit.trend), {}};
  for (const Change& change : fit.changes) {
    fit.used.levels += (change.steps() && series.intercept) + change.bends();
    fit.used.dates.push_back(change.time);
  }
  fit.used.parameters = fit.used.levels + real(count(fit.shared.coefficients) + features) +
                        kDateFreedom * real(count(fit.changes));
  fit.noise = estimate_noise(series, fit.predictor, fit.used, fit.noise, criterion.noise);

  const double inflation = fit.noise.arma.inflation(series, fit.used.levels);
  fit.score = fit.noise.criterion + criterion.penalty_of(fit.changes, fit.trend, inflation) +
              fit.shared.penalty + criterion.feature_penalty * real(features);
  fit.driver_share = 0;
  if (features > 0 && fit.steps() > 0) {
    // One feature a segment may be chance, and a feature can stand in for a level.
    fit.driver_share = std::min(real(features) / real(fit.steps() + 1) / 2, 1.0) *
                       share_within_segments(series, fit.edges);
  }
  for (Index k = 2; k <= fit.steps(); ++k) fit.score -= Criterion::discount(k, fit.driver_share);
  // AICc's term, without which a few years with a season and a trend often seem to change.
  const double size = fit.used.levels + real(count(fit.shared.coefficients) + count(fit.changes)) -
                      2 * fit.driver_share * real(fit.steps());
  fit.score += 2 * size * (size + 1) / std::max(real(series.rows()) - size - 1, 0.5);
}

Working linearized(const Series& series, const Segmentation& fit) {
  // A run of zero counts has no curvature, and would look free to merge into its neighbour.
  double rarer = mean_of(series.y);
  if (series.family == Family::binomial) rarer = std::min(rarer, mean_of(series.trials) - rarer);
  return linearize(series, fit.predictor, std::min(0.1 * rarer, 0.5));
}

}  // namespace

Segmentation Assessor::operator()(Changes changes, const Segmentation& guess, bool reselect) const {
  Segmentation fit = guess;
  Segmentation best;
  fit.changes = std::move(changes);
  fit.edges = step_edges(series, fit.changes);
  fit.predictor = starting_predictor(series);
  const std::vector<Group> groups = reselect ? all_groups(*this, fit.drivers) : guess.shared.groups;
  for (Index round = 0; round < kMaxAlternations; ++round) {
    execution.poll();
    Index features = 0;
    for (Index step = 0; step < (series.family == Family::gaussian ? 1 : kNewtonSteps); ++step)
      features = refit(*this, groups, reselect, fit);
    const Likeness before(fit.noise);
    judge(*this, features, fit);
    const bool backfits = fit.drivers && (fit.trend || !fit.shared.groups.empty());
    const bool is_exact = series.family == Family::gaussian && !backfits &&
                          before.is_like(Likeness(fit.noise), fit.drivers || reselect);
    const bool settled = is_exact || (round > 0 && !(fit.score < best.score - kScoreTolerance));
    if (settled) return round == 0 || fit.score < best.score ? std::move(fit) : std::move(best);
    best = fit;
  }
  return best;
}

Segmentation Assessor::unchanged(bool trend) const {
  Segmentation guess;
  guess.trend = trend;
  guess.edges = {0, series.times()};
  guess.noise = Noise(series.rows());
  guess.predictor = starting_predictor(series);
  std::vector<Group> groups = all_groups(*this, false);
  // With too few rows for every column, begin with none.
  if (2 * (shared.table.cols() + series.x.cols()) > series.rows()) groups.clear();
  refit(*this, groups, false, guess);
  judge(*this, 0, guess);
  return (*this)({}, guess, true);
}

Segmentation Assessor::plain(const Changes& changes, bool trend, bool& converged) const {
  Segmentation fit;
  fit.changes = changes;
  fit.trend = trend;
  fit.edges = step_edges(series, changes);
  fit.noise = Noise(series.rows());
  Vector predictor = starting_predictor(series);
  for (Index step = 0; step < kMaxPlainSteps; ++step) {
    fit.predictor = predictor;
    refit(*this, shared.groups, false, fit);
    if (newton_settles(series, predictor, fit.predictor)) return fit;
  }
  converged = false;
  return fit;
}

Working working_problem(const Series& series, const Segmentation& fit) {
  Working working = linearized(series, fit);
  working.response -= fit.background;
  for (Index i = 0; i < series.rows(); ++i) working.weights[i] /= 1 + fit.noise.excess[i];
  return working;
}

Working level_problem(const Series& series, const Segmentation& fit) {
  Working working = linearized(series, fit);
  add_sum(working.response, 1, series.offsets, -1, fit.predictor);
  add_level(series, fit, 1, working.response);
  return working;
}

}  // namespace regimes::changepoint
