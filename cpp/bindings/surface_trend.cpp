#include "bindings/surface.hpp"
#include "surface/trend_filter.hpp"

namespace regimes::bindings {
namespace {

void check_trend(const surface::TrendRows& rows, Index values, Index variances) {
  require(values > 0 && rows.times.size() == values && rows.regressors.rows() == values &&
              variances == surface::kTrendVariances + 2 * rows.regressors.cols(),
          "The times, regressors, variances and values have sizes that do not agree.");
}

}  // namespace

void bind_surface_trend(py::module_& module) {
  module.def("score_trend_columns",
             [](ConstVectorView times, ConstTableView regressors, ConstTableView variances,
                ConstTableView columns, int threads) {
               const surface::TrendRows rows{times, regressors};
               check_trend(rows, columns.rows(), variances.cols());
               surface::TrendScores scores = released(threads, [&](Execution& execution) {
                 return surface::score_columns(rows, variances, columns, execution);
               });
               return py::make_tuple(std::move(scores.log_determinants), std::move(scores.squares),
                                     std::move(scores.crosses));
             });

  module.def("smooth_trend",
             [](ConstVectorView times, ConstTableView regressors, ConstVectorView variances,
                ConstVectorView y, ConstTableView normals) {
               const surface::TrendRows rows{times, regressors};
               check_trend(rows, y.size(), variances.size());
               require(normals.rows() == y.size() * surface::normals_in_a_row(regressors.cols()),
                       "The paths need more normals, or fewer.");
               surface::SmoothedTrend smoothed = released(1, [&](Execution& execution) {
                 return surface::smooth_trend(rows, variances, y, normals, execution);
               });
               return py::make_tuple(std::move(smoothed.means), std::move(smoothed.variances),
                                     std::move(smoothed.innovations), smoothed.log_likelihood,
                                     std::move(smoothed.errors));
             });
}

}  // namespace regimes::bindings
