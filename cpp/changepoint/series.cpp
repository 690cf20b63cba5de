#include "changepoint/series.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::changepoint {
namespace {

double expected_count(double predictor) { return std::exp(std::clamp(predictor, -40.0, 80.0)); }

}  // namespace

Vector linear_predictor(const Series& series, const Edges& edges, const Table& coefficients) {
  Vector predictor = series.offsets;
  for (Index k = 0; k + 1 < count(edges); ++k) {
    const Index first = series.starts[edges[k]];
    const Index rows = series.rows_between(edges[k], edges[k + 1]);
    predictor.segment(first, rows).noalias() +=
        series.x.middleRows(first, rows) * coefficients.row(k).transpose();
  }
  return predictor;
}

Vector starting_predictor(const Series& series) {
  if (series.family == Family::gaussian) return series.y;
  return (series.y.array() + std::clamp(series.y.mean(), 1e-3, 0.5)).log();
}

double deviance(const Series& series, Index i, double predictor) {
  const double y = series.y[i];
  if (series.family == Family::gaussian) return series.weights[i] * square(y - predictor);
  const double mean = expected_count(predictor);
  const double half = mean - y + (y > 0 ? y * std::log(y / mean) : 0);
  return 2 * series.weights[i] * std::max(half, 0.0);
}

Vector deviance_residuals(const Series& series, const Vector& predictor) {
  if (series.family == Family::gaussian) {
    return series.weights.cwiseSqrt().cwiseProduct(series.y - predictor);
  }
  Vector residuals(series.rows());
  for (Index i = 0; i < series.rows(); ++i) {
    residuals[i] = std::copysign(std::sqrt(deviance(series, i, predictor[i])),
                                 series.y[i] - expected_count(predictor[i]));
  }
  return residuals;
}

Working linearize(const Series& series, const Vector& predictor, double least_mean) {
  if (series.family == Family::gaussian) return {series.y - series.offsets, series.weights};
  const Vector mean = predictor.unaryExpr(&expected_count);
  // A count far above its mean would otherwise send Newton's step out of range.
  const Vector curvature = mean.cwiseMax(least_mean).cwiseMax(series.y / 50);
  return {predictor - series.offsets + (series.y - mean).cwiseQuotient(curvature),
          series.weights.cwiseProduct(curvature)};
}

}  // namespace regimes::changepoint
