#include "changepoint/descent.hpp"

#include <algorithm>

#include "changepoint/joinpoints.hpp"
#include "changepoint/outliers.hpp"
#include "changepoint/partition.hpp"
#include "changepoint/proposals.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

// These set how hard the search tries, and not what it prefers.

/// Evenly spaced times that a long series always has among its candidates.
constexpr Index kGridCells = 32;
/// The first start halves the penalties so many times, or until that many give nothing new or one
/// falls so many penalties behind.
constexpr Index kLadderRungs = 16;
constexpr Index kIdleRungs = 3;
constexpr double kLadderRatio = 2;
constexpr double kFarBehind = 4;
/// A change can gain more or less than the present noise model says. So all changes are proposed
/// again at the first two multiples of their penalties, and single ones at the others.
constexpr double kLax = 0.7;
constexpr double kStrict = 1.6;
constexpr double kWorthAdding = 0.3;
constexpr double kWorthDropping = 4;
/// Under a serial correlation above this, so many steep stretches are tried as pairs of bends.
constexpr double kLasting = 0.5;
constexpr Index kRampsTried = 3;

/// The candidates with the least margin and the most.
auto extremes(const std::vector<Candidate>& candidates, const Scanner& scanner) {
  return std::minmax_element(
      candidates.begin(), candidates.end(),
      [&](const auto& a, const auto& b) { return scanner.margin(a) < scanner.margin(b); });
}

Changes with_best(Changes changes, const std::vector<Candidate>& offers, const Scanner& scanner) {
  if (offers.empty()) return changes;
  changes.push_back(extremes(offers, scanner).second->change);
  std::sort(changes.begin(), changes.end());
  return changes;
}

/// Unchanged, unless the weakest gains under `most` times its penalty.
Changes without_weakest(const std::vector<Candidate>& held, const Scanner& scanner, double most) {
  const auto weakest = extremes(held, scanner).first;
  Changes changes;
  for (auto each = held.begin(); each != held.end(); ++each) {
    if (each != weakest || !(scanner.margin(*each, most) < 0)) changes.push_back(each->change);
  }
  return changes;
}

}  // namespace

Segmentation Descent::assess(Changes changes, const Segmentation& guess, bool reselect) {
  tried_.insert(changes);
  Segmentation fit = assessor_(std::move(changes), guess, reselect);
  double& best = fit.changes.empty() ? record_.unchanged : record_.changed;
  best = std::min(best, fit.score);
  return fit;
}

bool Descent::scans() const { return series_.intercept && options_.scope != Scope::candidates; }

/// Features that are shared would be taken for each segment's own.
bool Descent::partitions(const Segmentation& fit) const {
  return options_.scope != Scope::given && (criterion_.kinds & kStep) != 0 &&
         (fit.drivers || series_.features() == 0);
}

Scanner Descent::scanner(const Segmentation& fit) const {
  using Pinned = Scanner::Pinned;
  const Pinned pinned = options_.scope == Scope::given ? Pinned::all
                        : fit.drivers                  ? Pinned::steps
                                                       : Pinned::none;
  return {{series_, level_problem(series_, fit), fit.noise, fit.trend}, criterion_, pinned};
}

SegmentMoments Descent::moments(const Segmentation& fit) const {
  Indices cuts = first_indices(options_.scope == Scope::everywhere ? series_.times() + 1 : 0);
  const auto add = [&](const Indices& more) { cuts.insert(cuts.end(), more.begin(), more.end()); };
  add(fit.edges);
  add(options_.candidates);
  add(surroundings(fit.edges));
  if (options_.scope == Scope::proposals) {
    for (Index k = 1; k < kGridCells; ++k) cuts.push_back(k * series_.times() / kGridCells);
    add(suspicious_windows(series_, fit, kLax * criterion_.boundary_penalty,
                           kGridCells + 2 * fit.steps()));
  }
  sort_distinct(cuts);
  return {series_, working_problem(series_, fit), fit.noise, cuts, assessor_.execution};
}

Changes Descent::partition(const SegmentMoments& moments, const Segmentation& fit,
                           double strictness) const {
  SegmentCost cost(moments, series_.intercept, strictness * criterion_.feature_penalty);
  if (options_.changes) {
    const Index steps = *options_.changes - (count(fit.changes) - fit.steps());
    if (steps == 0) return fit.changes;
    return with_steps(best_partition_into(cost, criterion_.min_rows, steps, assessor_.execution),
                      fit.changes);
  }
  const double penalty = criterion_.boundary_penalty -
                         Criterion::discount(std::max<Index>(fit.steps(), 1), fit.driver_share);
  return with_steps(
      best_partition(cost, criterion_.min_rows, strictness * penalty, assessor_.execution),
      fit.changes);
}

/// The bends among `others` stay. One that is too near a step joins it.
Changes Descent::with_steps(const Edges& edges, const Changes& others) const {
  Changes changes;
  for (Index k = 1; k + 1 < count(edges); ++k) changes.push_back({edges[k], kStep});
  const Index steps = count(changes);
  for (const Change& other : others) {
    if (!other.bends()) continue;
    const auto near =
        std::find_if(changes.begin(), changes.begin() + steps, [&](const Change& step) {
          return std::abs(series_.rows_between(step.time, other.time)) < criterion_.min_rows;
        });
    if (near == changes.begin() + steps) {
      changes.push_back({other.time, kBend});
    } else {
      near->kind = kBoth;
    }
  }
  std::sort(changes.begin(), changes.end());
  return changes;
}

Changes Descent::exact(const Segmentation& unchanged) {
  if (criterion_.kinds != kBend) return partition(moments(unchanged), unchanged, 1);
  Working working = level_problem(series_, unchanged);
  for (Index i = 0; i < series_.rows(); ++i)
    working.weights[i] *= unchanged.noise.weights[i] / (1 + unchanged.noise.excess[i]);
  return best_joinpoints(series_, working, options_.changes.value_or(0), criterion_.min_rows,
                         assessor_.execution);
}

Segmentation Descent::seed(const Segmentation& unchanged) {
  Segmentation guess = unchanged;
  guess.noise = plainer(series_, unchanged.predictor, unchanged.noise, criterion_.noise);
  std::optional<SegmentMoments> sums;
  if (partitions(unchanged) &&
      (unchanged.drivers || !unchanged.trend || !scans() || options_.changes))
    sums.emplace(moments(guess));
  std::optional<Scanner> lines;
  if (scans() && !unchanged.drivers) lines.emplace(scanner(guess));

  Segmentation best;
  Changes changes;
  double strictness = 1;
  for (Index rung = 0, idle = 0; rung < kLadderRungs; ++rung) {
    if (sums) changes = partition(*sums, unchanged, strictness);
    if (lines && !options_.changes) changes = lines->polished(changes, strictness);
    while (lines && count(changes) < options_.changes.value_or(0)) {
      const Changes more = with_best(changes, lines->additions(changes), *lines);
      // Greedy changes can leave no room for the last.
      changes =
          lines->polished(more == changes ? criterion_.changes_at(options_.feasible) : more, 0);
    }
    const bool fits = count(changes) == options_.changes.value_or(count(changes));
    if (changes.empty() || !fits || tried_.count(changes) > 0) {
      if (++idle == kIdleRungs) break;
    } else {
      Segmentation fit = assess(changes, guess);
      // Below the noise that this fit leaves, lower penalties could only buy overfitting.
      const Arma& arma = fit.noise.arma;
      const double fresh = 1 - arma.share * square(arma.phi);
      const bool reached_noise =
          fresh * mean_of(guess.noise.weights) > kLadderRatio * mean_of(fit.noise.weights);
      const bool worse = best.score < fit.score - kFarBehind * criterion_.boundary_penalty;
      if (fit.score < best.score || best.edges.empty()) best = std::move(fit);
      if (reached_noise || (worse && !unchanged.drivers)) break;
    }
    strictness /= kLadderRatio;
    guess.noise.weights *= kLadderRatio;
  }
  return best;
}

bool Descent::accept(const Changes& changes, Segmentation& fit, const Segmentation* guess) {
  const bool fits = count(changes) == options_.changes.value_or(count(changes));
  if (!fits || changes == fit.changes || tried_.count(changes) > 0) return false;
  Segmentation next = assess(changes, guess ? *guess : fit);
  if (!(next.score < fit.score)) return false;
  fit = std::move(next);
  return true;
}

bool Descent::improve_by_scans(Segmentation& fit) {
  if (!scans() || (fit.drivers && !fit.trend)) return false;
  Scanner lines = scanner(fit);
  const bool counted = options_.changes || options_.scope == Scope::given;
  if (accept(lines.polished(fit.changes, counted ? 0 : 1), fit)) return true;
  const std::vector<Candidate> offers = lines.additions(fit.changes);
  const bool near = std::any_of(offers.begin(), offers.end(), [&](const Candidate& each) {
    return lines.margin(each, kWorthAdding) > 0;
  });
  if (!offers.empty() && (near || counted || fit.changes.empty())) {
    Changes more = lines.polished(with_best(fit.changes, offers, lines), 0);
    if (counted)
      more = lines.polished(without_weakest(lines.revised(more, 0), lines, kInfinity), 0);
    if (accept(more, fit)) return true;
  }
  if (counted) return false;
  // A step where the variance changes need not pay for its date.
  const Edges runs = fit.noise.variance_edges;
  for (Index k = 1; k + 1 < count(runs) && !fit.drivers && criterion_.kinds != kBend; ++k) {
    const auto is_near = [&](const Change& change) {
      return std::abs(series_.rows_between(change.time, runs[k])) < criterion_.min_rows;
    };
    if (is_near({0}) || is_near({series_.times()}) ||
        std::any_of(fit.changes.begin(), fit.changes.end(), is_near))
      continue;
    Changes more = fit.changes;
    more.push_back({runs[k], kStep});
    std::sort(more.begin(), more.end());
    if (accept(more, fit)) return true;
  }
  const Changes fewer = without_weakest(lines.revised(fit.changes, 0), lines, kWorthDropping);
  return fewer.size() < fit.changes.size() && accept(lines.polished(fewer, 0), fit);
}

/// Where errors last, neither end of a gradual change gains anything without the other.
bool Descent::improve_by_ramps(Segmentation& fit) {
  const bool is_free =
      scans() && !options_.changes && options_.scope != Scope::given && !fit.drivers;
  if (!is_free || !fit.trend || (criterion_.kinds & kBend) == 0 ||
      fit.noise.arma.phi * fit.noise.arma.share < kLasting)
    return false;
  Criterion only_bends = criterion_;
  only_bends.kinds = kBend;
  Scanner lines({series_, level_problem(series_, fit), fit.noise, true}, only_bends,
                Scanner::Pinned::steps);
  for (const auto& [first, last] :
       steepest_stretches(series_, fit, criterion_.min_rows, kRampsTried)) {
    Changes changes{{first, kBend}, {last, kBend}};
    for (const Change& change : fit.changes) {
      if (std::max(series_.rows_between(change.time, first),
                   series_.rows_between(last, change.time)) >= criterion_.min_rows)
        changes.push_back(change);
    }
    std::sort(changes.begin(), changes.end());
    if (accept(lines.polished(changes, 0), fit)) return true;
  }
  return false;
}

bool Descent::improve_by_partitions(Segmentation& fit) {
  if (!partitions(fit)) return false;
  const SegmentMoments sums = moments(fit);
  if (accept(partition(sums, fit, 1), fit)) return true;
  if (count(fit.noise.variance_edges) > 2 || !fit.noise.outliers.empty() ||
      fit.noise.arma.parameters() == 2) {
    Segmentation plain = fit;
    plain.noise = plainer(series_, fit.predictor, fit.noise, criterion_.noise);
    if (accept(partition(moments(plain), plain, 1), fit, &plain)) return true;
  }
  if (options_.changes || (scans() && !fit.drivers)) return false;
  return (fit.steps() > 0 && accept(partition(sums, fit, kStrict), fit)) ||
         accept(partition(sums, fit, kLax), fit);
}

Segmentation Descent::descend(Segmentation fit) {
  const bool optional =
      !assessor_.shared.groups.empty() || (!fit.drivers && series_.features() > 0);
  Changes selected_for;
  bool selected = false;
  for (Index round = 0; round < options_.max_rounds; ++round) {
    if (options_.scope != Scope::given && fit.steps() > 0 &&
        accept(with_steps(moved_boundaries(series_, fit, criterion_.min_rows), fit.changes), fit))
      continue;
    if (improve_by_scans(fit) || improve_by_partitions(fit) || improve_by_ramps(fit)) continue;
    if (!optional || (selected && selected_for == fit.changes)) return fit;
    selected = true;
    selected_for = fit.changes;
    Segmentation next = assess(fit.changes, fit, true);
    if (!(next.score < fit.score - 1)) return fit;
    fit = std::move(next);
    tried_ = {fit.changes};
  }
  record_.converged = false;
  return fit;
}

}  // namespace regimes::changepoint
