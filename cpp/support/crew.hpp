#pragma once

#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace regimes {

/// Threads that help their owner with one job after another, until it is destroyed.
class Crew {
 public:
  using Job = std::function<void()>;

  Crew() = default;
  Crew(const Crew&) = delete;
  Crew& operator=(const Crew&) = delete;
  ~Crew();

  /// Starts threads until there are so many, or the system refuses one.
  void hire(std::size_t size);
  std::size_t size() const { return threads_.size(); }

  /// Runs `job` here and on each helper that arrives before it ends here, then calls `waiting` now
  /// and again until those are done. Neither may throw.
  void share(const Job& job, const Job& waiting);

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
