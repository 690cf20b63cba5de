#include "roofline.hpp"

#include <algorithm>
#include <random>

#include "support/linalg.hpp"

namespace regimes::bench {
namespace {

double seconds_of(const std::function<void()>& call) {
  const auto start = std::chrono::steady_clock::now();
  call();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double best_rate(double amount, const std::function<void()>& call) {
  double least = kInfinity;
  // Enough rounds to outlast a busy moment on a shared machine.
  for (int round = 0; round < 60; ++round) least = std::min(least, seconds_of(call));
  return amount / least;
}

Work rates() {
  const Matrix a = Matrix::Constant(960, 960, 0.5);
  const Vector beyond_caches = Vector::Ones(40'000'000);
  Matrix c(960, 960);
  return {best_rate(2 * std::pow(960, 3), [&] { multiply(a, a, c); }),
          best_rate(8 * real(beyond_caches.size()),
                    [&] { benchmark::DoNotOptimize(beyond_caches.sum()); })};
}

const Work& machine() {
  static const Work measured = rates();
  return measured;
}

void this_machine(benchmark::State& state) {
  for ([[maybe_unused]] auto round : state) benchmark::DoNotOptimize(machine().flops);
  state.counters["GEMM GFLOP/s"] = machine().flops / 1e9;
  state.counters["memory GB/s"] = machine().bytes / 1e9;
}
BENCHMARK(this_machine)->Iterations(1);

}  // namespace

void measure(benchmark::State& state, const std::function<Work(Execution&)>& call) {
  const Work rate = machine();
  Execution execution;
  Work work;
  double least = kInfinity;
  for ([[maybe_unused]] auto round : state) {
    least = std::min(least, seconds_of([&] { work = call(execution); }));
  }
  const double computing = work.flops / rate.flops;
  const double moving = work.bytes / rate.bytes;
  state.counters[computing > moving ? "% of GEMM" : "% of memory"] =
      100 * std::max(computing, moving) / least;
}

Matrix normals(Index rows, Index cols) {
  std::mt19937_64 generator(rows * 1000 + cols);
  std::normal_distribution<double> normal;
  return Matrix::NullaryExpr(rows, cols, [&] { return normal(generator); });
}

}  // namespace regimes::bench
