#include "bindings/bindings.hpp"

namespace regimes::bindings {

void raise_if_interrupted() {
  py::gil_scoped_acquire acquire;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  py::module_::import("regimes._runtime.threads").attr("raise_if_abandoned")();
}

}  // namespace regimes::bindings

PYBIND11_MODULE(REGIMES_MODULE, module) {
#if defined(EIGEN_VECTORIZE_AVX2)
  module.attr("simd") = "avx2";
#elif defined(EIGEN_VECTORIZE_NEON)
  module.attr("simd") = "neon";
#else
  module.attr("simd") = "baseline";
#endif
  module.attr("eigen_version") = std::to_string(EIGEN_WORLD_VERSION) + "." +
                                 std::to_string(EIGEN_MAJOR_VERSION) + "." +
                                 std::to_string(EIGEN_MINOR_VERSION);
  regimes::bindings::bind_changepoint(module);
  regimes::bindings::bind_surface(module);
  regimes::bindings::bind_dynamics(module);
}
