#include "changepoint/search.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "changepoint/partition.hpp"
#include "changepoint/proposals.hpp"
#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kGridCells = 32;
constexpr Index kLadderRungs = 16;
constexpr Index kIdleRungs = 3;
constexpr double kLadderRatio = 2;

/// Dynamic programming needs a fixed noise model, and the noise model needs the boundaries. So the
/// former proposes, under the present model and under stricter and laxer penalties, and `assess`
/// decides.
class Search {
 public:
  Search(const Series& series, const SearchOptions& options, Execution& execution)
      : series_(series), options_(options), criterion_(options.criterion), execution_(execution) {}

  /// Unexplained changes pass for a large, correlated noise, which hides them. This start ignores
  /// the correlation and lowers the penalties for as long as that pays.
  Segmentation seed(const Segmentation& unchanged) {
    Noise white = unchanged.noise;
    white.correlation = 0;
    white.within_variance = white.innovation_variance = 1;
    const SegmentMoments moments(series_, working_problem(series_, unchanged), white,
                                 cuts_near(unchanged), execution_);
    Segmentation best;
    double strictness = 1;
    for (Index rung = 0, idle = 0; rung < kLadderRungs; ++rung, strictness /= kLadderRatio) {
      const Edges edges = partition(moments, strictness, criterion_.boundary_penalty);
      if (count(edges) < 3 || !tried_.insert(edges).second) {
        if (++idle == kIdleRungs) break;
        continue;
      }
      Noise guess = white;
      guess.weights /= strictness;
      Segmentation fit = assess(series_, criterion_, edges, guess, execution_);
      // Below the noise that this fit leaves, lower penalties could only buy overfitting.
      const bool reached_noise = mean_of(guess.weights) > kLadderRatio * mean_of(fit.noise.weights);
      if (best.edges.empty() || fit.score < best.score) best = std::move(fit);
      if (reached_noise) break;
    }
    return best;
  }

  /// Clears `converged` if the rounds run out.
  Segmentation descend(Segmentation fit, bool& converged) {
    for (Index round = 0; round < options_.max_rounds; ++round) {
      const auto accept = [&](const Edges& edges) {
        if (edges.empty() || edges == fit.edges || !tried_.insert(edges).second) return false;
        Segmentation next = assess(series_, criterion_, edges, fit.noise, execution_);
        if (!(next.score < fit.score)) return false;
        fit = std::move(next);
        return true;
      };
      if (accept(moved_boundaries(series_, fit, criterion_.min_rows))) continue;
      const SegmentMoments moments(series_, working_problem(series_, fit), fit.noise,
                                   cuts_near(fit), execution_);
      const double penalty =
          criterion_.penalty_for(std::max<Index>(fit.changes(), 1), fit.driver_share);
      if (accept(partition(moments, 1, penalty))) continue;
      if (options_.changes) return fit;
      if (fit.changes() > 0 && accept(partition(moments, 1.6, penalty))) continue;
      if (!accept(partition(moments, 0.7, penalty))) return fit;
    }
    converged = false;
    return fit;
  }

  Edges partition(const SegmentMoments& moments, double strictness, double boundary_penalty) {
    SegmentCost cost(moments, series_.intercept, strictness * criterion_.feature_penalty);
    if (options_.changes) {
      return best_partition_into(cost, criterion_.min_rows, *options_.changes, execution_);
    }
    return best_partition(cost, criterion_.min_rows, strictness * boundary_penalty, execution_);
  }

  Indices cuts_near(const Segmentation& fit) const {
    if (options_.scope == Scope::everywhere) return first_indices(series_.times() + 1);
    Indices cuts;
    const auto add = [&](const Indices& more) {
      cuts.insert(cuts.end(), more.begin(), more.end());
    };
    add(fit.edges);
    add(options_.candidates);
    add(surroundings(fit.edges));
    if (options_.scope == Scope::proposals) {
      for (Index k = 1; k < kGridCells; ++k) cuts.push_back(k * series_.times() / kGridCells);
      add(suspicious_windows(series_, fit, 0.7 * criterion_.boundary_penalty,
                             kGridCells + 2 * fit.changes()));
    }
    sort_distinct(cuts);
    return cuts;
  }

 private:
  const Series& series_;
  const SearchOptions& options_;
  const Criterion& criterion_;
  Execution& execution_;
  std::set<Edges> tried_;
};

/// Each feature's median coefficient over the rows.
Vector typical_coefficients(const Series& series, const Segmentation& fit) {
  Vector typical = Vector::Zero(series.x.cols());
  for (Index j = series.intercept; j < typical.size(); ++j) {
    const Indices order = descending_order(Vector(-1.0 * fit.coefficients.col(j)));
    Index rows = 0;
    for (auto k = order.begin(); 2 * rows < series.rows(); ++k) {
      rows += series.rows_between(fit.edges[*k], fit.edges[*k + 1]);
      typical[j] = fit.coefficients(*k, j);
    }
  }
  return typical;
}

Segmentation search_from_scratch(const Series& series, const SearchOptions& options,
                                 bool& converged, Execution& execution) {
  const Criterion& criterion = options.criterion;
  Segmentation unchanged = assess_unchanged(series, criterion, execution);
  if (options.scope == Scope::given || options.changes == 0) {
    Edges edges = unchanged.edges;
    if (options.changes != 0) {
      edges.insert(edges.begin() + 1, options.candidates.begin(), options.candidates.end());
    }
    return assess(series, criterion, edges, unchanged.noise, execution);
  }
  Search search(series, options, execution);
  if (options.changes && options.scope == Scope::everywhere && criterion.noise.white &&
      criterion.feature_penalty == 0 && series.family == Family::gaussian) {
    // Plain least squares has no noise model to learn, so the first answer is the optimum.
    const SegmentMoments moments(series, working_problem(series, unchanged), unchanged.noise,
                                 search.cuts_near(unchanged), execution);
    const Edges edges = search.partition(moments, 1, 0);
    require_of_data(!edges.empty(), "The changes asked for do not fit in the series.");
    return assess(series, criterion, edges, unchanged.noise, execution);
  }
  Segmentation best = search.seed(unchanged);
  require_of_data(!options.changes || !best.edges.empty(),
                  "The changes asked for do not fit in the series.");
  if (!best.edges.empty()) best = search.descend(std::move(best), converged);
  if (options.changes || best.score < unchanged.score - 10 * criterion.boundary_penalty)
    return best;
  unchanged = search.descend(std::move(unchanged), converged);
  return best.score < unchanged.score ? best : unchanged;
}

/// The time that splits the profile's likelihood in half.
Index median_of(const Profile& profile) {
  const double least = *std::min_element(profile.excess.begin(), profile.excess.end());
  std::vector<double> mass{0};
  for (Index c = 1; c + 1 < count(profile.time_indices); ++c) {
    const double width = real(profile.time_indices[c + 1] - profile.time_indices[c - 1]);
    mass.push_back(mass.back() + width * std::exp((least - profile.excess[c]) / 2));
  }
  return profile
      .time_indices[std::lower_bound(mass.begin(), mass.end(), mass.back() / 2) - mass.begin()];
}

/// A date's likelihood is ragged, and its median is on average nearer the truth than its peak.
SearchResult conclude(const Series& series, const SearchOptions& options, Segmentation fit,
                      bool converged, Execution& execution) {
  const Criterion& criterion = options.criterion;
  std::vector<Profile> profiles = boundary_profiles(series, criterion, fit, execution);
  if (options.changes || options.scope == Scope::given)
    return {std::move(fit), profiles, converged};
  Edges edges = fit.edges;
  for (Index k = 1; k <= fit.changes(); ++k) {
    const Index median = median_of(profiles[k - 1]);
    if (series.rows_between(edges[k - 1], median) >= criterion.min_rows &&
        series.rows_between(median, edges[k + 1]) >= criterion.min_rows) {
      edges[k] = median;
    }
  }
  if (edges != fit.edges) fit = assess(series, criterion, edges, fit.noise, execution);
  return {std::move(fit), profiles, converged};
}

}  // namespace

SearchResult search_boundaries(const Series& series, const SearchOptions& options,
                               Execution& execution) {
  const Criterion& criterion = options.criterion;
  bool converged = true;
  Segmentation best = search_from_scratch(series, options, converged, execution);

  // So far each segment paid for all its features, which hides a change in one coefficient among
  // many that stay. Try again with the typical coefficients paid for once.
  const Vector typical = typical_coefficients(series, best);
  const double shared_penalty = criterion.feature_penalty * real(count_nonzero(typical));
  if (shared_penalty > 0 && options.scope != Scope::given && options.changes != 0) {
    Series departures = series;
    add_row_dots(departures.offsets, 1, series.x, typical);
    Segmentation fit =
        Search(departures, options, execution)
            .descend(assess(departures, criterion, best.edges, best.noise, execution), converged);
    if (fit.score + shared_penalty < best.score) {
      SearchResult result = conclude(departures, options, std::move(fit), converged, execution);
      Table& coefficients = result.fit.coefficients;
      for (Index k = 0; k < coefficients.rows(); ++k) add_scaled(coefficients.row(k), 1, typical);
      return result;
    }
  }
  return conclude(series, options, std::move(best), converged, execution);
}

}  // namespace regimes::changepoint
