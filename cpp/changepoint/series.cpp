#include "changepoint/series.hpp"

#include "support/linalg.hpp"

namespace regimes::changepoint {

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

}  // namespace regimes::changepoint
