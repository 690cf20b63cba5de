#include "changepoint/proposals.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <tuple>

namespace regimes::changepoint {
namespace {

constexpr Index kShortestBlock = 4;
constexpr Index kFarthestNeighbour = 256;
/// One wild row should not decide where a boundary goes.
constexpr double kMostRowLoss = 25;

}  // namespace

Edges moved_boundaries(const Series& series, const Segmentation& fit, Index min_rows) {
  // Outliers get their full weight back: they may be rows on the wrong side of a boundary.
  Vector precision(series.rows());
  const Edges& runs = fit.noise.variance_edges;
  for (Index k = 0; k + 1 < count(runs); ++k) {
    const Index first = series.starts[runs[k]];
    const Index rows = series.rows_between(runs[k], runs[k + 1]);
    precision.segment(first, rows).setConstant(largest_of(fit.noise.weights.segment(first, rows)));
  }
  const auto loss = [&](Index i, double predictor) {
    return std::min(precision[i] * deviance(series, i, predictor), kMostRowLoss);
  };

  Edges edges = fit.edges;
  for (Index k = 1; k <= fit.changes(); ++k) {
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
  const double inflation = std::max(
      fit.noise.innovation_variance / square(1 - fit.noise.correlation), fit.noise.within_variance);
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
      const double residual = working.response[i] + series.offsets[i] - fit.predictor[i];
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
