#include "changepoint/screening.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kShortestWindow = 24;
constexpr Index kMostHalvings = 6;
constexpr Index kMostRows = 2000;  // longer windows are thinned
constexpr Index kMostFeatures = 200;

void select_in_window(const Series& series, const Working& working, Index first, Index length,
                      double threshold, VectorView evidence, Execution& execution) {
  const Index stride = (length + kMostRows - 1) / kMostRows;
  const Index n = length / stride;
  Table x(n, series.x.cols());
  Vector r(n);
  for (Index i = 0, row = first; i < n; ++i, row += stride) {
    const double scale = std::sqrt(working.weights[row]);
    set_scaled(x.row(i), scale, series.x.row(row));
    r[i] = scale * working.response[row];
  }
  const Vector squares = squared_row_norms(x.transpose());
  Vector unexplained = squares;
  Vector correlation = matvec(x.transpose(), r);
  Vector gains(x.cols());
  const double exact = 1e-20 * squared_norm(r);
  Matrix basis(n, std::min({n / 3 + 1, x.cols(), kMostFeatures}));

  for (Index k = 0; k < basis.cols() && squared_norm(r) > exact; ++k) {
    execution.poll();
    Index j = 0;
    if (k > 0 || !series.intercept) {
      for (Index c = 0; c < x.cols(); ++c) {
        const bool is_new = unexplained[c] > 1e-10 * squares[c] + kTiny;
        gains[c] = is_new ? square(correlation[c]) / unexplained[c] : 0;
      }
      j = place_of_largest(gains);
      const double gain = gains[j];
      const double ratio = -real(n - k) * std::log(std::max(1 - gain / squared_norm(r), kEpsilon));
      if (!(ratio > threshold)) return;
      evidence[j] = ratio;
    }
    Vector direction = x.col(j);
    Vector parts = Vector::Zero(k);
    add_column_dots(parts, 1, basis.leftCols(k), direction);
    add_columns(direction, -1, basis.leftCols(k), parts);
    const double norm = norm_of(direction);
    if (norm > 0) direction /= norm;
    basis.col(k) = direction;
    const Vector overlap = matvec(x.transpose(), direction);
    const double coefficient = dot(direction, r);
    r -= coefficient * direction;
    correlation -= coefficient * overlap;
    add_product(unexplained, -1, overlap, overlap);
  }
}

}  // namespace

Vector feature_evidence(const Series& series, double threshold, Execution& execution) {
  const Working working = linearize(series, starting_predictor(series));
  std::vector<std::pair<Index, Index>> windows{{0, series.rows()}};
  for (Index level = 1; level <= kMostHalvings && series.rows() >> level >= kShortestWindow;
       ++level) {
    const Index halves = Index{2} << level;
    for (Index k = 0; k + 2 <= halves; ++k) {
      windows.emplace_back(k * series.rows() / halves, series.rows() >> level);
    }
  }
  Matrix evidence = Matrix::Zero(series.x.cols(), count(windows));
  execution.for_each(count(windows), 100 * real(series.x.size()), [&](Index k) {
    select_in_window(series, working, windows[k].first, windows[k].second, threshold,
                     evidence.col(k), execution);
  });
  Vector largest = evidence.col(0);
  for (Index k = 1; k < evidence.cols(); ++k) {
    for (Index j = 0; j < largest.size(); ++j) largest[j] = std::max(largest[j], evidence(j, k));
  }
  return largest;
}

}  // namespace regimes::changepoint
