#include <algorithm>

#include "changepoint/search.hpp"
#include "changepoint/segment_cost.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// Every time is tried up to twice this distance; past it the steps grow in proportion.
constexpr Index kResolution = 16;
/// Far beyond any confidence level, and too high for the profile to come back from.
constexpr double kHopeless = 80;

/// For counts, least squares at the fitted rates misjudges rows that move to a very different rate.
/// So these are the deviances themselves, at fixed coefficients, over their long-run dispersion.
std::vector<double> deviance_excess(const Series& series, const Segmentation& fit, Index k,
                                    const Indices& cuts) {
  const Vector jump = fit.coefficients.row(k) - fit.coefficients.row(k - 1);
  const FirstOrder errors(series, fit.noise.arma);
  const double scale = square(1 - errors.correlation) / errors.innovation_variance;
  const Index boundary = series.starts[fit.edges[k]];
  std::vector<double> excess{0};
  double reference = 0;
  for (Index c = 1; c < count(cuts); ++c) {
    double total = excess.back();
    for (Index i = series.starts[cuts[c - 1]]; i < series.starts[cuts[c]]; ++i) {
      const double change = dot(jump, series.x.row(i));
      const double before = fit.predictor[i] - (i < boundary ? 0 : change);
      total += scale * fit.noise.weights[i] / (1 + fit.noise.excess[i]) *
               (deviance(series, i, before) - deviance(series, i, before + change));
    }
    excess.push_back(total);
    if (cuts[c] == fit.edges[k]) reference = total;
  }
  for (double& value : excess) value -= reference;
  excess.front() = excess.back() = kInfinity;
  return excess;
}

Profile profile_of(const Series& series, const Criterion& criterion, const Segmentation& fit,
                   const Working& working, Index k, Execution& execution) {
  const Index first = fit.edges[k - 1];
  const Index at = fit.edges[k];
  const Index end = fit.edges[k + 1];
  Indices cuts{first, first + 1, at, end - 1, end};
  for (Index distance = 1; at - distance > first || at + distance < end;
       distance += std::max<Index>(1, distance / kResolution)) {
    if (at - distance > first) cuts.push_back(at - distance);
    if (at + distance < end) cuts.push_back(at + distance);
  }
  sort_distinct(cuts);
  if (series.family != Family::gaussian) return {cuts, deviance_excess(series, fit, k, cuts)};

  const SegmentMoments moments(series, working, fit.noise, cuts, execution);
  SegmentCost cost(moments, series.intercept, criterion.feature_penalty);
  const Index last = count(cuts) - 1;
  const Index centre = std::find(cuts.begin(), cuts.end(), at) - cuts.begin();
  const double reference = cost(0, centre) + cost(centre, last);
  std::vector<double> excess(cuts.size(), kInfinity);
  excess[centre] = 0;
  for (const Index direction : {-1, 1}) {
    for (Index c = centre + direction; c > 0 && c < last; c += direction) {
      excess[c] = cost(0, c) + cost(c, last) - reference;
      if (excess[c] > kHopeless) break;
    }
  }
  return {cuts, excess};
}

}  // namespace

std::vector<Profile> change_profiles(const Series& series, const Criterion& criterion,
                                     const Segmentation& fit, Execution& execution) {
  // The level's own profile is exact, but knows neither segments' features nor a count's deviance.
  const bool by_segments = fit.drivers || series.family != Family::gaussian;
  std::vector<Profile> profiles(fit.changes.size());
  if (!fit.changes.empty() && (!by_segments || fit.steps() < count(fit.changes))) {
    const auto pinned = fit.drivers ? Scanner::Pinned::steps : Scanner::Pinned::none;
    profiles =
        Scanner({series, level_problem(series, fit), fit.noise, fit.trend}, criterion, pinned)
            .profiles(fit.changes);
  }
  if (!by_segments) return profiles;
  Indices steps;
  for (Index k = 0; k < count(fit.changes); ++k) {
    if (fit.changes[k].steps()) steps.push_back(k);
  }
  const Working working = working_problem(series, fit);
  execution.for_each(fit.steps(), 4 * real(series.x.size() * series.x.cols()), [&](Index k) {
    profiles[steps[k]] = profile_of(series, criterion, fit, working, k + 1, execution);
  });
  return profiles;
}

}  // namespace regimes::changepoint
