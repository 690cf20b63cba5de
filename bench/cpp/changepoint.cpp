#include <numeric>

#include "changepoint/fused_lasso.hpp"
#include "roofline.hpp"

namespace regimes::bench {
namespace {

using namespace changepoint;

void fused_lasso(benchmark::State& state, FusedMethod method) {
  const Index n = state.range(0);
  const Index p = 20;
  const Table x = normals(n, p);
  Vector y = normals(n, 1);
  Vector penalties = Vector::Ones(n - 1);
  for (Index i = 0; i < n; ++i) y[i] += x.row(i).segment(3 * (5 * i / n), 5).sum();
  Indices starts(n + 1);
  std::iota(starts.begin(), starts.end(), 0);
  const FusedProblem problem{x, y, starts, penalties};
  penalties *= largest_useful_penalty(problem) / 5;
  const bool newton = method == FusedMethod::newton;
  measure(state, [&](Execution& execution) {
    const double passes =
        real(group_fused_lasso(problem, {method, 1e-8, 300}, execution).iterations);
    const double cells = real(n * p);
    // Newton forms each row's outer product once, and reads X twice a pass. A FISTA step reads X
    // twice, and reads and writes two iterates.
    return newton ? Work{cells * (p + 6 * passes), 16 * cells * passes}
                  : Work{14 * cells * passes, 48 * cells * passes};
  });
}
BENCHMARK_CAPTURE(fused_lasso, newton, FusedMethod::newton)
    ->Arg(10'000)
    ->Arg(1'000'000)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(fused_lasso, fista, FusedMethod::fista)
    ->Arg(50'000)
    ->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace regimes::bench
