#include "changepoint/proposals.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <tuple>

#include "changepoint/segment_moments.hpp"

namespace regimes::changepoint {
namespace {

// These set how hard the search tries, and not what it prefers.
constexpr Index kShortestBlock = 4;
constexpr Index kStretchBlocks = 64;
constexpr Index kFarthestNeighbour = 256;
/// One wild row should not decide where a boundary goes, so it counts as 5 sd at most.
constexpr double kMostRowLoss = 25;

}  // namespace

Edges moved_boundaries(const Series& series, const Segmentation& fit, Index min_rows) {
  // Outliers have their full weight: they may be rows on the wrong side of a boundary.
  const auto loss = [&](Index i, double predictor) {
    return std::min(fit.noise.weights[i] * deviance(series, i, predictor), kMostRowLoss);
  };

  Edges edges = fit.edges;
  for (Index k = 1; k <= fit.steps(); ++k) {
    const Vector jump = fit.coefficients.row(k) - fit.coefficients.row(k - 1);
    double total = 0;
    double best = kInfinity;
    for (Index t = fit.edges[k - 1]; t < fit.edges[k + 1]; ++t) {
      if (total < best && series.rows_between(edges[k - 1], t) >= min_rows &&
          series.rows_between(t, edges[k + 1]) >= min_rows) {
        best = total;
        edges[k] = t;
      }
      for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) {
        const double change = dot(jump, series.x.row(i));
        const double before = fit.predictor[i] - (t < fit.edges[k] ? 0 : change);
        total += loss(i, before) - loss(i, before + change);
      }
    }
  }
  return edges;
}

std::vector<std::pair<Index, Index>> steepest_stretches(const Series& series,
                                                        const Segmentation& fit, Index min_rows,
                                                        Index most) {
  const Index times = series.times();
  const Working working = level_problem(series, fit);
  std::vector<double> levels(times);
  for (Index t = 0; t < times; ++t) {
    const Index i = series.starts[t];
    const bool is_outlier = t > 0 && fit.noise.excess[i] > 0;
    levels[t] = is_outlier ? levels[t - 1]
                           : mean_of(working.response.segment(i, series.rows_between(t, t + 1)));
  }
  const double slope = (levels.back() - levels[0]) / (series.ticks[times - 1] - series.ticks[0]);
  std::vector<std::tuple<double, Index, Index>> found;
  const Index shortest = std::max<Index>(min_rows * times / series.rows(), 1);
  for (Index width = shortest; 4 * width <= times; width += (width + 1) / 2) {
    const double variance = 1 - fit.noise.arma.share * fit.noise.arma.decay(real(width));
    // The best start in each block of so many times.
    const Index block = std::max(width, times / kStretchBlocks);
    for (Index first = 0; first + width < times; first += block) {
      std::tuple<double, Index, Index> best{0, 0, 0};
      for (Index t = first; t < std::min(first + block, times - width); ++t) {
        const double move =
            levels[t + width] - levels[t] - slope * (series.ticks[t + width] - series.ticks[t]);
        if (square(move) / variance > std::get<0>(best))
          best = {square(move) / variance, t, t + width};
      }
      found.push_back(best);
    }
  }
  std::sort(found.begin(), found.end(), std::greater<>());
  std::vector<std::pair<Index, Index>> kept;
  for (const auto& each : found) {
    const Index first = std::get<1>(each);
    const Index last = std::get<2>(each);
    const auto overlaps = [&](const auto& other) {
      return first < other.second && other.first < last;
    };
    if (count(kept) < most && series.rows_between(0, first) >= min_rows &&
        series.rows_between(first, last) >= min_rows &&
        series.rows_between(last, times) >= min_rows &&
        std::none_of(kept.begin(), kept.end(), overlaps))
      kept.emplace_back(first, last);
  }
  return kept;
}

Indices surroundings(const Edges& edges) {
  Indices time_indices;
  for (Index k = 1; k + 1 < count(edges); ++k) {
    for (Index distance = 1; distance <= kFarthestNeighbour; distance *= 2) {
      if (edges[k] - distance > edges[k - 1]) time_indices.push_back(edges[k] - distance);
      if (edges[k] + distance < edges[k + 1]) time_indices.push_back(edges[k] + distance);
    }
  }
  return time_indices;
}

Indices suspicious_windows(const Series& series, const Segmentation& fit, double threshold,
                           Index most) {
  const Working working = working_problem(series, fit);
  const FirstOrder errors(series, fit.noise.arma);
  const double inflation =
      std::max(errors.innovation_variance / square(1 - errors.correlation), errors.within_variance);
  std::vector<std::tuple<double, Index, Index>> found;
  // Scores and their variances in the latest block of each length. A window is two such blocks.
  std::vector<Matrix> latest;
  Matrix block(series.x.cols(), 2);
  Matrix window(series.x.cols(), 2);

  for (Index index = 0; (index + 1) * kShortestBlock <= series.times(); ++index) {
    const Index end = (index + 1) * kShortestBlock;
    block.setZero();
    for (Index i = series.starts[end - kShortestBlock]; i < series.starts[end]; ++i) {
      const double weight = working.weights[i] * fit.noise.weights[i];
      const double residual =
          working.response[i] + series.offsets[i] + fit.background[i] - fit.predictor[i];
      const ConstSlice x = series.x.row(i);
      add_scaled(block.col(0), weight * residual, x);
      add_product(block.col(1), weight, x, x);
    }
    for (Index level = 0;; ++level) {
      if (level == count(latest)) {
        latest.push_back(block);
        break;
      }
      set_sum(window, 1, latest[level], 1, block);
      latest[level].swap(block);
      const double evidence = largest_square_over(window.col(0), window.col(1)) / inflation;
      if (evidence > threshold)
        found.emplace_back(evidence, end - (2 * kShortestBlock << level), end);
      if (((index >> level) & 1) == 0) break;
      block.swap(window);
    }
  }
  most = std::min(most, count(found));
  std::partial_sort(found.begin(), found.begin() + most, found.end(), std::greater<>());
  Indices time_indices;
  for (Index k = 0; k < most; ++k) {
    const auto [evidence, first, end] = found[k];
    time_indices.insert(time_indices.end(), {first, (first + end) / 2, end});
  }
  return time_indices;
}

}  // namespace regimes::changepoint
