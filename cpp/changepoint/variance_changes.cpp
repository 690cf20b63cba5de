#include "changepoint/variance_changes.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kCoarseCells = 64;
/// Fewer give a variance no better than to a third, and would let a burst of outliers pass for a
/// run.
constexpr Index kLeastTimes = 20;

}  // namespace

VarianceChanges find_variance_changes(const Series& series, const Vector& energy,
                                      const Indices& dated, double least_variance,
                                      double least_in_part) {
  const Index times = series.times();
  std::vector<double> total(times + 1, 0);
  std::partial_sum(energy.data(), energy.data() + times, total.begin() + 1);
  const auto variance = [&](Index first, Index end) {
    const double least = std::max(least_variance, end - first < times ? least_in_part : 0);
    return std::max((total[end] - total[first]) / real(series.rows_between(first, end)), least);
  };
  const auto cost = [&](Index first, Index end) {
    if (end - first < std::min(kLeastTimes, times)) return kInfinity;
    const double v = variance(first, end);
    return (total[end] - total[first]) / v + real(series.rows_between(first, end)) * std::log(v);
  };

  // As in BIC, log N for the variance and twice that for the date; and AIC's margin.
  const double log_rows = std::log(real(series.rows()));
  const auto penalty_at = [&](Index t) {
    return (std::binary_search(dated.begin(), dated.end(), t) ? 1 : 3) * log_rows + 2;
  };

  const Index cells = std::clamp<Index>(times / 4, 1, kCoarseCells);
  Indices grid = count(dated) <= kCoarseCells ? dated : Indices();
  for (Index cell = 0; cell <= cells; ++cell) grid.push_back(cell * times / cells);
  sort_distinct(grid);
  std::vector<double> best(grid.size(), kInfinity);
  Indices previous(grid.size(), 0);
  best[0] = 0;
  for (Index end = 1; end < count(grid); ++end) {
    const double penalty = penalty_at(grid[end]);
    for (Index first = 0; first < end; ++first) {
      const double value = best[first] + cost(grid[first], grid[end]) + penalty;
      if (value < best[end]) {
        best[end] = value;
        previous[end] = first;
      }
    }
  }
  Edges edges{times};
  for (Index k = count(grid) - 1; k > 0; k = previous[k]) edges.push_back(grid[previous[k]]);
  std::reverse(edges.begin(), edges.end());

  double penalty = 0;
  const Index radius = times / cells + 1;
  for (Index k = 1; k + 1 < count(edges); ++k) {
    const Index last = std::min(edges[k] + radius, edges[k + 1]);
    double least_cost = kInfinity;
    for (Index t = std::max(edges[k] - radius, edges[k - 1]); t <= last; ++t) {
      const double value = cost(edges[k - 1], t) + cost(t, edges[k + 1]) + penalty_at(t);
      if (value < least_cost) {
        least_cost = value;
        edges[k] = t;
      }
    }
    penalty += penalty_at(edges[k]);
  }
  Vector variances(count(edges) - 1);
  for (Index k = 0; k < variances.size(); ++k) variances[k] = variance(edges[k], edges[k + 1]);
  return {edges, variances, penalty};
}

}  // namespace regimes::changepoint
