#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "support/thread_pool.hpp"
#include "support/types.hpp"

namespace regimes {

/// How one call into the core runs: on how many threads, and who may interrupt it.
class Execution {
 public:
  /// `interrupt` stops the call by throwing. It runs only on the constructing thread.
  explicit Execution(int threads = 1, std::function<void()> interrupt = {});

  /// Throws if the call should stop. Costs a clock reading; safe on any thread.
  void poll();

  /// Runs task(0) ... task(tasks - 1) on threads that end with this object, which keeps
  /// `fork` safe. Callers cut work into tasks without regard to the thread count and combine the
  /// results in task order, so results do not depend on it. Nested calls run serially, as do those
  /// whose `flops` (all tasks together) would not repay starting a thread.
  void for_each(Index tasks, double flops, const std::function<void(Index)>& task);
  /// The same for task(first, end), over runs of up to `size` of so many `items`.
  void for_ranges(Index items, Index size, double flops,
                  const std::function<void(Index, Index)>& task);

 private:
  using Clock = std::chrono::steady_clock;

  int threads_;
  std::function<void()> interrupt_;
  std::thread::id owner_ = std::this_thread::get_id();
  Clock::time_point last_poll_ = Clock::now();
  std::atomic<bool> in_parallel_{false};
  std::atomic<bool> stopping_{false};
  ThreadPool pool_;
};

}  // namespace regimes
