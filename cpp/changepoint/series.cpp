#include "changepoint/series.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

double expected_count(double predictor) { return std::exp(std::clamp(predictor, -40.0, 80.0)); }

}  // namespace

Vector linear_predictor(const Series& series, const Edges& edges, const Table& coefficients) {
  Vector predictor = series.offsets;
  for (Index k = 0; k + 1 < count(edges); ++k) {
    const Index first = series.starts[edges[k]];
    const Index rows = series.rows_between(edges[k], edges[k + 1]);
    add_row_dots(predictor.segment(first, rows), 1, series.x.middleRows(first, rows),
                 coefficients.row(k));
  }
  return predictor;
}

Vector starting_predictor(const Series& series) {
  if (series.family == Family::gaussian) return series.y;
  Vector predictor = series.y;
  predictor.array() += std::clamp(mean_of(series.y), 1e-3, 0.5);
  set_logarithms(predictor, predictor);
  return predictor;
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
    Vector residuals = series.y - predictor;
    set_product(residuals, 1, residuals, roots_of(series.weights));
    return residuals;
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
  Working working{Vector(series.rows()), Vector(series.rows())};
  for (Index i = 0; i < series.rows(); ++i) {
    const double mean = expected_count(predictor[i]);
    // A count far above its mean would otherwise send Newton's step out of range.
    const double curvature = std::max(std::max(mean, least_mean), series.y[i] / 50);
    working.response[i] = predictor[i] - series.offsets[i] + (series.y[i] - mean) / curvature;
    working.weights[i] = series.weights[i] * curvature;
  }
  return working;
}

}  // namespace regimes::changepoint
