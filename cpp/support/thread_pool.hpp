#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace regimes {

/// Threads that help their owner with one job after another, until it is destroyed.
class ThreadPool {
 public:
  using Job = std::function<void()>;

  ThreadPool() = default;
  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool();

  /// Starts threads until there are so many, or the system refuses one.
  void grow_to(std::size_t size);
  std::size_t size() const { return threads_.size(); }

  /// Runs `job` here and on each helper that arrives before it ends here, then calls `waiting` now
  /// and again until those are done. Neither may throw.
  void run(const Job& job, const Job& waiting);

 private:
  void serve();

  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable posted_, finished_;
  const Job* job_ = nullptr;
  bool closing_ = false;
  // Changed under the mutex, and also watched without it.
  std::atomic<std::size_t> postings_{0}, busy_{0};
};

}  // namespace regimes
