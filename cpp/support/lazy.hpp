#pragma once

#include <memory>
#include <mutex>
#include <optional>

namespace regimes {

/// A value that is made on first use, by whichever thread asks. Copies share it.
template <class Value>
class Lazy {
 public:
  template <class Make>
  const Value& get(Make make) const {
    const std::lock_guard lock(shared_->mutex);
    if (!shared_->value) shared_->value.emplace(make());
    return *shared_->value;
  }

 private:
  struct Shared {
    std::mutex mutex;
    std::optional<Value> value;
  };
  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
};

}  // namespace regimes
