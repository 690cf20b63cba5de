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
  execution.for_each(
      (n + kPointsPerTask - 1) / kPointsPerTask, 40 * real(n * fourier_features.cols()),
      [&](Index task) {
        Vector turns(per_draw);
        Vector cosines(per_draw);
        Vector sines(per_draw);
        for (Index draw = 0; draw < draws; ++draw) {
          const auto own = [&](Index d) {
            return ConstSlice(fourier_features.row(d)).segment(draw * per_draw, per_draw);
          };
          for (Index i = task * kPointsPerTask; i < std::min(n, (task + 1) * kPointsPerTask); ++i) {
            set_scaled(turns, 1, own(inputs));
            for (Index d = 0; d < inputs; ++d) add_scaled(turns, points(i, d), own(d));
            cosine_and_sine(per_draw, turns.data(), cosines.data(), sines.data());
            sums(i, draw) = sum_of(cosines);
          }
        }
      });
  return sums;
}

}  // namespace regimes::surface
