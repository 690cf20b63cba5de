#include "bindings/bindings.hpp"
#include "support/linalg.hpp"

namespace regimes::bindings {
namespace {

void translate(std::exception_ptr exception) {
  try {
    std::rethrow_exception(std::move(exception));
  } catch (const Interrupted&) {  // NOLINT(bugprone-empty-catch): Python's error is already set
  } catch (const BadData& error) {
    py::set_error(py::module_::import("regimes._runtime.errors").attr("InputError"), error.what());
  }
}

void bind(py::module_& module) {
  py::register_local_exception_translator(translate);
  module.attr("simd") = instruction_set();
  module.attr("eigen_version") = std::to_string(EIGEN_WORLD_VERSION) + "." +
                                 std::to_string(EIGEN_MAJOR_VERSION) + "." +
                                 std::to_string(EIGEN_MINOR_VERSION);
  bind_baseline(module);
  bind_changepoint(module);
  bind_surface(module);
  bind_dynamics(module);
  bind_effect(module);
}

}  // namespace
}  // namespace regimes::bindings

// Both modules link this file, and Python calls the entry that has the module's name.
PYBIND11_MODULE(_core_baseline, module) { regimes::bindings::bind(module); }
PYBIND11_MODULE(_core_avx2, module) { regimes::bindings::bind(module); }
