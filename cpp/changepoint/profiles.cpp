#include <algorithm>

#include "changepoint/search.hpp"
#include "changepoint/segment_cost.hpp"

namespace regimes::changepoint {
namespace {

/// Every stamp is tried up to twice this distance; past it the steps grow in proportion.
constexpr Index kResolution = 16;
/// Far beyond any confidence level, and too high for the profile to come back from.
constexpr double kHopeless = 80;

Profile profile_of(const Series& series, const Criterion& criterion, const Segmentation& fit,
                   const Working& working, Index k, Execution& execution) {
  const Index first = fit.edges[k - 1], at = fit.edges[k], end = fit.edges[k + 1];
  Indices cuts{first, first + 1, at, end - 1, end};
  for (Index distance = 1; at - distance > first || at + distance < end;
       distance += std::max<Index>(1, distance / kResolution)) {
    if (at - distance > first) cuts.push_back(at - distance);
    if (at + distance < end) cuts.push_back(at + distance);
  }
  std::sort(cuts.begin(), cuts.end());
  cuts.erase(std::unique(cuts.begin(), cuts.end()), cuts.end());

  const SegmentMoments moments(series, working, fit.noise, cuts, execution);
  SegmentCost cost(moments, series.intercept, criterion.feature_charge);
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

std::vector<Profile> boundary_profiles(const Series& series, const Criterion& criterion,
                                       const Segmentation& fit, Execution& execution) {
  const Working working = working_problem(series, fit);
  std::vector<Profile> profiles(fit.changes());
  execution.for_each(fit.changes(), 4 * real(series.x.size() * series.x.cols()), [&](Index k) {
    profiles[k] = profile_of(series, criterion, fit, working, k + 1, execution);
  });
  return profiles;
}

}  // namespace regimes::changepoint
