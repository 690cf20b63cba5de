#include "changepoint/search.hpp"

#include <algorithm>
#include <cmath>

#include "changepoint/descent.hpp"
#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// A start this many penalties behind has not been seen to catch up.
constexpr double kHopelessLead = 10;
/// A trend counts for at most so many times the rest's variance, whose sd is then still resolved.
constexpr double kMostTrend = 30;
/// With more rows for each shared column, holding it fixed overstates a profile by a few percent.
constexpr Index kRowsAColumn = 30;
constexpr double kUnlikely = 40;  // five times a 95% interval's cutoff
/// No stretch's variance is put below this share of the mean. A nearly exact one would otherwise
/// outweigh all the rest.
constexpr double kLeastRunShare = 1e-4;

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

/// A profile holds the shared columns' coefficients fixed. In a short series they would follow the
/// date, so the likelier dates are fitted in full. The best of them is kept.
SearchResult conclude(const Assessor& assess, const SearchOptions& options, Segmentation fit) {
  const Series& series = assess.series;
  if (!options.profiles) return {std::move(fit), {}};
  std::vector<Profile> profiles = change_profiles(series, assess.criterion, fit, assess.execution);
  const Index shared = count(fit.shared.coefficients) + fit.trend;
  if (options.scope == Scope::given || series.rows() > kRowsAColumn * shared)
    return {std::move(fit), profiles};
  for (Index k = 0; k < count(profiles); ++k) {
    const Index first = k > 0 ? fit.changes[k - 1].time : 0;
    const Index end = k + 1 < count(profiles) ? fit.changes[k + 1].time : series.times();
    const Segmentation start = fit;
    for (Index c = 0; c < count(profiles[k].excess); ++c) {
      Changes changes = start.changes;
      const Index t = changes[k].time = profiles[k].time_indices[c];
      const Index rows = std::min(series.rows_between(first, t), series.rows_between(t, end));
      double& excess = profiles[k].excess[c];
      if (excess > kUnlikely || changes == start.changes || rows < assess.criterion.min_rows)
        continue;
      Segmentation other = assess(changes, start);
      excess = std::min(excess, other.score - start.score);
      if (other.score < fit.score) fit = std::move(other);
    }
  }
  return {std::move(fit), profiles};
}

class Search {
 public:
  Search(const Assessor& assessor, const SearchOptions& options)
      : assessor_(assessor), series_(assessor.series), options_(options) {}

  /// `unchanged` has a fit without a change for each choice of trend.
  SearchResult run(const std::vector<Segmentation>& unchanged) {
    const bool drivers = series_.features() > 0 && (options_.criterion.kinds & kStep) != 0;
    for (const Segmentation& start : unchanged) {
      record_.unchanged = std::min(record_.unchanged, start.score);
      if (options_.changes == 0 || (!options_.changes && options_.scope != Scope::given))
        offer(start);
    }
    if (options_.changes == 0) return finish();
    if (drivers) explore(with_drivers(unchanged.front()));
    const bool only_drivers =
        drivers && (!series_.intercept || options_.criterion.feature_penalty == 0);
    if (!only_drivers && (!drivers || might_win(unchanged.back()))) {
      for (const Segmentation& start : unchanged) explore(start);
    }
    const bool trend = best_.trend;
    cross_trends(unchanged);
    if (best_.trend != trend) cross_trends(unchanged);
    if (drivers) revisit_drivers();
    require_of_data(!best_.edges.empty(), "The changes asked for do not fit in the series.");
    return finish();
  }

 private:
  void offer(Segmentation fit) {
    if (fit.edges.empty()) return;
    if (best_.edges.empty() || fit.score < best_.score) best_ = std::move(fit);
  }

  bool is_hopeless(double score) const {
    return score > best_.score + kHopelessLead * options_.criterion.boundary_penalty;
  }

  /// The same fit as a guess for one whose segments have their own features.
  Segmentation with_drivers(Segmentation fit) const {
    if (fit.drivers) return fit;
    const Index own = assessor_.shared.table.cols();
    Vector b = Vector::Zero(series_.x.cols());
    std::vector<Group> kept;
    auto coefficient = fit.shared.coefficients.begin();
    for (const Group& group : fit.shared.groups) {
      if (group.first < own) kept.push_back(group);
      if (group.first >= own) b[group.first - own] = *coefficient;
      coefficient += group.size;
    }
    add_row_dots(fit.background, -1, series_.x, b);
    for (Index k = 0; k <= fit.steps(); ++k) add_scaled(fit.coefficients.row(k), 1, b);
    fit.shared.groups = std::move(kept);
    fit.drivers = true;
    return fit;
  }

  /// Whether shared features could do as well as each segment's own, going by the best changes.
  bool might_win(const Segmentation& start) const {
    if (best_.changes.empty() || !best_.drivers || !is_hopeless(start.score)) return true;
    return !is_hopeless(assessor_(best_.changes, start).score);
  }

  void explore(const Segmentation& unchanged) {
    Descent descent(assessor_, options_, record_);
    const Criterion& criterion = options_.criterion;
    if (options_.scope == Scope::given) {
      return offer(
          descent.descend(descent.assess(criterion.changes_at(options_.candidates), unchanged)));
    }
    const bool only_steps =
        !unchanged.trend && criterion.noise.white && criterion.feature_penalty == 0;
    if (options_.changes && options_.scope == Scope::everywhere &&
        (only_steps || criterion.kinds == kBend)) {
      const Changes changes = descent.exact(unchanged);
      if (count(changes) == *options_.changes) {
        Segmentation fit = descent.assess(changes, unchanged);
        // With nothing else to learn, the first answer is the optimum.
        const bool is_optimum = criterion.noise.white && series_.family == Family::gaussian &&
                                assessor_.shared.groups.empty() && fit.shared.groups.empty();
        return offer(is_optimum ? std::move(fit) : descent.descend(std::move(fit)));
      }
    }
    Segmentation seeded = descent.seed(unchanged);
    if (!seeded.edges.empty() && (seeded.drivers || !is_hopeless(seeded.score)))
      offer(descent.descend(std::move(seeded)));
    if (!options_.changes && (!is_hopeless(unchanged.score) || best_.trend != unchanged.trend))
      offer(descent.descend(unchanged));
  }

  /// From the best changes, with the other choice of trend.
  void cross_trends(const std::vector<Segmentation>& unchanged) {
    if (count(unchanged) < 2 || best_.changes.empty()) return;
    Segmentation guess = best_;
    guess.trend = !guess.trend;
    Changes changes;
    for (const Change& change : best_.changes) {
      if (change.steps() || options_.changes || options_.scope == Scope::given)
        changes.push_back({change.time, kStep});
    }
    Descent descent(assessor_, options_, record_);
    Segmentation fit = descent.assess(changes, guess);
    if (!is_hopeless(fit.score)) offer(descent.descend(std::move(fit)));
  }

  /// A trend or season that was unknown may have hidden a change of drivers.
  void revisit_drivers() {
    if (best_.drivers || (!best_.trend && assessor_.shared.groups.empty())) return;
    Descent descent(assessor_, options_, record_);
    const Segmentation guess = with_drivers(best_);
    if (options_.scope != Scope::given) {
      Segmentation seeded = descent.seed(guess);
      if (!seeded.edges.empty()) offer(descent.descend(std::move(seeded)));
    }
    offer(descent.descend(descent.assess(guess.changes, guess)));
  }

  /// So far each segment paid for all its features, which hides a change in one coefficient among
  /// many that stay. So the typical coefficients are tried as offsets, and paid for once.
  SearchResult finish() {
    SearchResult result;
    const Segmentation start =
        best_.drivers || series_.features() == 0 ? best_ : with_drivers(best_);
    const Vector typical = typical_coefficients(series_, start);
    const double penalty = options_.criterion.feature_penalty * real(count_nonzero(typical));
    const bool may_step = options_.scope != Scope::given && options_.changes != 0 &&
                          (options_.criterion.kinds & kStep) != 0;
    if (penalty > 0 && may_step) {
      Series departures = series_;
      add_row_dots(departures.offsets, 1, series_.x, typical);
      const Assessor assessor{departures, assessor_.shared, assessor_.criterion,
                              assessor_.execution};
      Record record;
      Descent descent(assessor, options_, record);
      Segmentation fit = descent.descend(descent.assess(start.changes, start));
      record_.changed = std::min(record_.changed, record.changed + penalty);
      record_.converged = record_.converged && record.converged;
      if (fit.score + penalty < best_.score && fit.driver_share > 0) {
        result = conclude(assessor, options_, std::move(fit));
        result.fit.score += penalty;
        Table& coefficients = result.fit.coefficients;
        for (Index k = 0; k < coefficients.rows(); ++k) add_scaled(coefficients.row(k), 1, typical);
      }
    }
    if (result.fit.edges.empty()) result = conclude(assessor_, options_, std::move(best_));
    result.evidence = record_.unchanged - record_.changed;
    result.converged = record_.converged;
    return result;
  }

  const Assessor& assessor_;
  const Series& series_;
  const SearchOptions& options_;
  Record record_;
  Segmentation best_;
};

/// Of y less its features and seasons, without the outliers. A straight trend counts only so far,
/// or a steep one would hide every change.
double spread_of_level(const Series& series, const Segmentation& fit) {
  Working level = level_problem(series, fit);
  for (const auto& outlier : fit.noise.outliers) level.weights[outlier.first] = 0;
  const auto variance = [&](Vector values) {
    values.array() -= dot(level.weights, values) / sum_of(level.weights);
    return dot(entrywise(level.weights, values), values) / real(series.rows());
  };
  return std::min(variance(level.response), kMostTrend * variance(series.y - fit.predictor));
}

}  // namespace

SearchResult search_boundaries(const Series& series, const Shared& shared, SearchOptions options,
                               Execution& execution) {
  options.criterion.counted = options.changes.has_value();
  const Assessor assessor{series, shared, options.criterion, execution};
  std::vector<Segmentation> unchanged;
  unchanged.push_back(assessor.unchanged(options.trend.value_or(false)));
  if (!options.trend) {
    Segmentation guess = unchanged[0];
    guess.trend = true;
    unchanged.push_back(assessor({}, guess, true));
  }
  if (series.family == Family::gaussian) {
    // Set once, so that no fit can gain by lowering them.
    NoiseOptions& noise = options.criterion.noise;
    const Segmentation& widest = unchanged.back();
    noise.least_run_variance = kLeastRunShare * mean_of(reciprocals_of(widest.noise.weights)) *
                               (1 - square(widest.noise.arma.phi * widest.noise.arma.share));
    if (options.resolution > 0)
      noise.jitter = square(options.resolution) * wandering(series, widest.predictor) *
                     spread_of_level(series, widest);
    for (Segmentation& fit : unchanged) {
      if (noise.jitter > 0 || count(fit.noise.variance_edges) > 2) fit = assessor({}, fit, true);
    }
  }
  SearchResult result = Search(assessor, options).run(unchanged);
  if (options.criterion.noise.jitter > 0) {
    // The errors that are reported are the data's own.
    Noise& noise = result.fit.noise;
    auto outliers = noise.outliers;
    options.criterion.noise.jitter = 0;
    noise = estimate_noise(series, result.fit.predictor, result.fit.used, noise,
                           options.criterion.noise);
    noise.outliers = std::move(outliers);
  }
  return result;
}

}  // namespace regimes::changepoint
