#include "baseline/passes.hpp"
#include "roofline.hpp"

namespace regimes::bench {
namespace {

/// Four draws on three transforms. The arguments are the rows and the season's period.
void baseline_filter(benchmark::State& state) {
  const Index rows = state.range(0);
  const Index period = state.range(1);
  baseline::Design design{{real(period)}, {}, 0};
  for (Index order = 1; order <= period / 2; ++order) design.harmonics.push_back({0, real(order)});
  const Table values = normals(rows, 1).array().exp().matrix();
  const Table inputs(rows, 0);
  const baseline::Collection collection{values, inputs, {{0, 0, rows, 0, rows}}};
  const baseline::Series series(design, collection, 0);
  const std::vector<double> draw(design.parameters(), 0.5);
  const baseline::Draws draws{draw.data(), draw.data(), draw.data(), draw.data()};
  const double d = real(design.states());
  measure(state, [&](Execution& execution) {
    benchmark::DoNotOptimize(baseline::score(
        series, draws, {baseline::kIdentity, baseline::kSqrt, baseline::kLog}, execution));
    return Work{real(baseline::kLanes * rows) * (3 * d * d + 14 * d), 8 * real(rows) * d};
  });
}

BENCHMARK(baseline_filter)->Args({120, 12})->Args({1000, 52})->Unit(benchmark::kMicrosecond);

}  // namespace
}  // namespace regimes::bench
