#include "bindings/gil.hpp"

namespace regimes::bindings {
namespace {

/// While Python shuts down, it ends any other thread that asks for the GIL by unwinding its stack.
/// Through C++ frames that aborts the process, so such a thread sleeps here until the end instead.
template <class Calls>
void enter_python(Calls calls) {
  try {
    calls();
  } catch (...) {
    while (true) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

/// By the C interface, so that no destructor needs the GIL if the thread is ended meanwhile.
bool is_abandoned() {
  PyObject* threads = PyImport_ImportModule("regimes._runtime.threads");
  PyObject* result =
      threads ? PyObject_CallMethod(threads, "raise_if_abandoned", nullptr) : nullptr;
  const bool raised = result == nullptr;
  Py_XDECREF(result);
  Py_XDECREF(threads);
  return raised;
}

}  // namespace

ReleasedGil::~ReleasedGil() {
  enter_python([this] { PyEval_RestoreThread(state_); });
}

void ReleasedGil::raise_if_interrupted() {
  bool raised = false;
  enter_python([&] {
    PyEval_RestoreThread(state_);
    raised = PyErr_CheckSignals() != 0 || is_abandoned();
    PyEval_SaveThread();
  });
  if (raised) throw Interrupted{};
}

}  // namespace regimes::bindings
