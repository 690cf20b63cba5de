#pragma once

#include <benchmark/benchmark.h>

#include "support/execution.hpp"

namespace regimes::bench {

/// The arithmetic and the memory traffic that one call cannot do without.
struct Work {
  double flops = 0;
  double bytes = 0;
};

/// Times `call` on one thread. Its counter, "% of GEMM" or "% of memory", is the time that the
/// work would take at this machine's measured rate, whichever is longer, over the time it took.
void measure(benchmark::State& state, const std::function<Work(Execution&)>& call);

/// Standard normal entries, the same on every run.
Matrix normals(Index rows, Index cols);

}  // namespace regimes::bench
