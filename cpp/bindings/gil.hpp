#pragma once

#include <Python.h>

#include "support/execution.hpp"

namespace regimes::bindings {

/// Unwinds a call once Python has set an error, such as KeyboardInterrupt.
struct Interrupted : std::exception {};

/// Lets go of the GIL while it lives. Unlike pybind11's, it is safe on a daemon thread at exit.
class ReleasedGil {
 public:
  ReleasedGil() : state_(PyEval_SaveThread()) {}
  ReleasedGil(const ReleasedGil&) = delete;
  ReleasedGil& operator=(const ReleasedGil&) = delete;
  ~ReleasedGil();

  /// Throws after Ctrl-C, also on the worker threads of `regimes._runtime.threads`.
  void raise_if_interrupted();

 private:
  PyThreadState* state_;
};

/// Returns work(execution), computed without the GIL.
template <class Work>
auto released(int threads, Work&& work) {
  ReleasedGil gil;
  Execution execution(threads, [&gil] { gil.raise_if_interrupted(); });
  return work(execution);
}

}  // namespace regimes::bindings
