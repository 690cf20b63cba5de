#include "surface/random_features.hpp"

#include <algorithm>

#include "support/trigonometry.hpp"

namespace regimes::surface {

Table sum_fourier_features(ConstTableView points, ConstTableView fourier_features, Index per_draw,
                           Execution& execution) {
  constexpr Index kPointsPerTask = 64;
  const Index n = points.rows();
  const Index inputs = points.cols();
  const Index draws = fourier_features.cols() / per_draw;
  Table sums(n, draws);
  execution.for_each((n + kPointsPerTask - 1) / kPointsPerTask,
                     40 * real(n * fourier_features.cols()), [&](Index task) {
                       Eigen::RowVectorXd turns(per_draw);
                       Eigen::RowVectorXd cosines(per_draw);
                       Eigen::RowVectorXd sines(per_draw);
                       for (Index draw = 0; draw < draws; ++draw) {
                         const auto own = fourier_features.middleCols(draw * per_draw, per_draw);
                         for (Index i = task * kPointsPerTask;
                              i < std::min(n, (task + 1) * kPointsPerTask); ++i) {
                           turns = own.row(inputs);
                           for (Index d = 0; d < inputs; ++d) turns += points(i, d) * own.row(d);
                           cosine_and_sine(per_draw, turns.data(), cosines.data(), sines.data());
                           sums(i, draw) = cosines.sum();
                         }
                       }
                     });
  return sums;
}

}  // namespace regimes::surface
