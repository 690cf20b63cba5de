#include "support/execution.hpp"

#include <algorithm>
#include <exception>

namespace regimes {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};
constexpr double kFlopsWorthStarting = 2e6;
constexpr double kFlopsWorthWaking = 4e5;

/// Unwinds the other tasks once one has failed. The first failure is the one reported.
struct Stopped : std::exception {};

}  // namespace

Execution::Execution(int threads, std::function<void()> interrupt)
    : threads_(std::max(threads, 1)), interrupt_(std::move(interrupt)) {}

void Execution::poll() {
  if (stopping_) throw Stopped{};
  if (!interrupt_ || std::this_thread::get_id() != owner_) return;
  if (Clock::now() - last_poll_ < kPollInterval) return;
  interrupt_();
  last_poll_ = Clock::now();
}

void Execution::for_each(Index tasks, double flops, const std::function<void(Index)>& task) {
  const Index workers = std::min<Index>(threads_, tasks);
  if (workers <= 1 || in_parallel_ ||
      flops < (pool_.size() > 0 ? kFlopsWorthWaking : kFlopsWorthStarting)) {
    for (Index i = 0; i < tasks; ++i) {
      poll();
      task(i);
    }
    return;
  }

  std::atomic<Index> next{0};
  std::exception_ptr failure;
  const auto guarded = [&](const auto& action) {
    try {
      action();
    } catch (...) {
      if (!stopping_.exchange(true)) failure = std::current_exception();
    }
  };
  const auto work = [&] {
    guarded([&] {
      for (Index i = next++; i < tasks; i = next++) {
        poll();
        task(i);
      }
    });
  };

  pool_.grow_to(workers - 1);
  in_parallel_ = true;
  pool_.run(work, [&] { guarded([&] { poll(); }); });
  in_parallel_ = false;
  stopping_ = false;
  if (failure) std::rethrow_exception(failure);
}

void Execution::for_ranges(Index items, Index size, double flops,
                           const std::function<void(Index, Index)>& task) {
  for_each((items + size - 1) / size, flops,
           [&](Index k) { task(k * size, std::min((k + 1) * size, items)); });
}

}  // namespace regimes
