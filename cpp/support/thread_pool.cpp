#include "support/thread_pool.hpp"

#include <chrono>
#include <system_error>

#ifdef __linux__
#include <pthread.h>
#include <sched.h>
#endif

namespace regimes {
namespace {

/// About what it costs to sleep and be woken.
constexpr std::chrono::microseconds kWatch{100};
constexpr std::chrono::milliseconds kWaitingInterval{50};

template <class Condition>
void watch_for(Condition holds) {
  const auto end = std::chrono::steady_clock::now() + kWatch;
  while (!holds() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
}

/// Linux often queues a new thread behind its parent, where it waits for milliseconds although
/// another core is idle. Barring this core for an instant moves it.
void send_elsewhere([[maybe_unused]] std::thread& thread) {
#ifdef __linux__
  cpu_set_t allowed;
  const int here = sched_getcpu();
  if (here < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  cpu_set_t others = allowed;
  CPU_CLR(here, &others);
  for (const cpu_set_t* cores : {&others, &allowed})
    pthread_setaffinity_np(thread.native_handle(), sizeof allowed, cores);
#endif
}

}  // namespace

ThreadPool::~ThreadPool() {
  {
    const std::lock_guard lock(mutex_);
    closing_ = true;
    ++postings_;
  }
  posted_.notify_all();
  for (std::thread& thread : threads_) thread.join();
}

void ThreadPool::grow_to(std::size_t size) {
  try {
    while (threads_.size() < size) send_elsewhere(threads_.emplace_back([this] { serve(); }));
  } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer share the work
  }
}

void ThreadPool::run(const Job& job, const Job& waiting) {
  std::unique_lock lock(mutex_);
  job_ = &job;
  ++postings_;
  lock.unlock();
  posted_.notify_all();
  job();
  const auto done = [&] { return busy_ == 0; };
  watch_for(done);
  lock.lock();
  job_ = nullptr;
  while (!finished_.wait_for(lock, kWaitingInterval, done)) {
    lock.unlock();
    waiting();
    lock.lock();
  }
}

void ThreadPool::serve() {
  std::size_t seen = 0;
  const auto posted = [&] { return postings_ != seen; };
  std::unique_lock lock(mutex_);
  while (true) {
    posted_.wait(lock, posted);
    seen = postings_;
    if (closing_) return;
    const Job* job = job_;
    if (!job) continue;
    ++busy_;
    lock.unlock();
    (*job)();
    lock.lock();
    --busy_;
    lock.unlock();
    finished_.notify_one();
    watch_for(posted);
    lock.lock();
  }
}

}  // namespace regimes
