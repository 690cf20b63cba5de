#include "changepoint/screening.hpp"

#include <algorithm>
#include <cmath>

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
  const auto rows = Eigen::seqN(first, n, stride);
  const Vector scale = working.weights(rows).cwiseSqrt();
  const Table x = scale.asDiagonal() * series.x(rows, Eigen::all);
  Vector r = scale.cwiseProduct(working.response(rows));
  Eigen::ArrayXd unexplained = x.colwise().squaredNorm();
  const Eigen::ArrayXd negligible = 1e-10 * unexplained + kTiny;
  Eigen::ArrayXd correlation = x.transpose() * r;
  const double exact = 1e-20 * r.squaredNorm();
  Matrix basis(n, std::min({n / 3 + 1, x.cols(), kMostFeatures}));

  for (Index k = 0; k < basis.cols() && r.squaredNorm() > exact; ++k) {
    execution.poll();
    Index j = 0;
    if (k > 0 || !series.intercept) {
      const double gain =
          (unexplained > negligible).select(correlation.square() / unexplained, 0).maxCoeff(&j);
      const double ratio = -real(n - k) * std::log(std::max(1 - gain / r.squaredNorm(), kEpsilon));
      if (!(ratio > threshold)) return;
      evidence[j] = ratio;
    }
    Vector direction = x.col(j);
    direction -= basis.leftCols(k) * (basis.leftCols(k).transpose() * direction);
    basis.col(k) = direction.normalized();
    const Eigen::ArrayXd overlap = x.transpose() * basis.col(k);
    const double coefficient = basis.col(k).dot(r);
    r -= coefficient * basis.col(k);
    correlation -= coefficient * overlap;
    unexplained -= overlap.square();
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
  return evidence.rowwise().maxCoeff();
}

}  // namespace regimes::changepoint
