#include "dynamics/inference.hpp"
#include "roofline.hpp"

namespace regimes::bench {
namespace {

using namespace dynamics;

/// The arguments are the states, the channels, and whether a fifth of the values are missing.
void kalman(benchmark::State& state, Pass pass) {
  const Index d = state.range(0);
  const Index n = state.range(1);
  const Index steps = 400'000 / d;
  const bool gaps = state.range(2) != 0;
  const bool smooth = pass == Pass::smooth;
  const Matrix identity = Matrix::Identity(d, d);
  const System system{0.4 / std::sqrt(real(d)) * normals(d, d),
                      Matrix(d, 0),
                      identity,
                      normals(n, d),
                      Matrix(n, 0),
                      Matrix::Zero(n, 1),
                      Matrix::Identity(n, n),
                      Matrix::Zero(d, 1),
                      identity};
  Table y = normals(steps, n);
  if (gaps) y = (y.array() > 0.84).select(std::nan(""), y);
  const Panel panel(y, Table(steps, 0), {steps});
  Table means(steps, d), covariances(steps, d * d), cross(smooth ? steps : 0, d * d);
  const double seen = real(panel.observed) / real(steps);
  const double k = real(d);
  // Without gaps the covariances reach a fixed point, and only the means cost arithmetic.
  const double for_means = (smooth ? 6 : 2) * k * k + (smooth ? 8 : 4) * k * seen;
  const double for_covariances = (smooth ? 16 : 4) * k * k * k + (smooth ? 10 : 4) * k * k * seen;
  measure(state, [&](Execution& execution) {
    benchmark::DoNotOptimize(
        estimate_states(system, panel, pass, {}, means, covariances, cross, execution));
    return Work{real(steps) * (for_means + gaps * for_covariances),
                8 * real(y.size() + means.size() + covariances.size() + cross.size())};
  });
}

void sizes(benchmark::internal::Benchmark* each) {
  each->Args({4, 2, 0})
      ->Args({4, 2, 1})
      ->Args({20, 20, 0})
      ->Args({20, 20, 1})
      ->Unit(benchmark::kMillisecond);
}
BENCHMARK_CAPTURE(kalman, filter, Pass::filter)->Apply(sizes);
BENCHMARK_CAPTURE(kalman, smoother, Pass::smooth)->Apply(sizes);

}  // namespace
}  // namespace regimes::bench
