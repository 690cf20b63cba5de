#include "changepoint/variance_changes.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace regimes::changepoint {
namespace {

constexpr Index kCoarseCells = 64;
constexpr Index kLeastTimes = 20;
/// No run's variance is put below this share of the mean. A nearly exact stretch would otherwise
/// outweigh all the rest.
constexpr double kLeastShare = 1e-4;

}  // namespace

double variance_change_penalty(const Series& series) {
  return 3 * std::log(real(series.rows())) + 2;
}

VarianceChanges find_variance_changes(const Series& series, const Vector& energy,
                                      double least_variance) {
  const Index times = series.times();
  std::vector<double> total(times + 1, 0);
  std::partial_sum(energy.data(), energy.data() + times, total.begin() + 1);
  const double least = std::max(least_variance, kLeastShare * total.back() / real(series.rows()));
  const auto variance = [&](Index first, Index end) {
    return std::max((total[end] - total[first]) / real(series.rows_between(first, end)), least);
  };
  const auto cost = [&](Index first, Index end) {
    if (end - first < std::min(kLeastTimes, times)) return kInfinity;
    const double v = variance(first, end);
    return (total[end] - total[first]) / v + real(series.rows_between(first, end)) * std::log(v);
  };

  const Index cells = std::clamp<Index>(times / 4, 1, kCoarseCells);
  const auto grid = [&](Index cell) { return cell * times / cells; };
  const double penalty = variance_change_penalty(series);
  std::vector<double> best(cells + 1, kInfinity);
  Indices previous(cells + 1, 0);
  best[0] = 0;
  for (Index end = 1; end <= cells; ++end) {
    for (Index first = 0; first < end; ++first) {
      const double value = best[first] + cost(grid(first), grid(end)) + penalty;
      if (value < best[end]) {
        best[end] = value;
        previous[end] = first;
      }
    }
  }
  Edges edges{times};
  for (Index cell = cells; cell > 0; cell = previous[cell]) edges.push_back(grid(previous[cell]));
  std::reverse(edges.begin(), edges.end());

  const Index radius = times / cells + 1;
  for (Index k = 1; k + 1 < count(edges); ++k) {
    const Index last = std::min(edges[k] + radius, edges[k + 1]);
    double least_cost = kInfinity;
    for (Index t = std::max(edges[k] - radius, edges[k - 1]); t <= last; ++t) {
      const double value = cost(edges[k - 1], t) + cost(t, edges[k + 1]);
      if (value < least_cost) {
        least_cost = value;
        edges[k] = t;
      }
    }
  }
  Vector variances(count(edges) - 1);
  for (Index k = 0; k < variances.size(); ++k) variances[k] = variance(edges[k], edges[k + 1]);
  return {edges, variances};
}

}  // namespace regimes::changepoint
