#include "bindings/bindings.hpp"
#include "effect/simplex.hpp"

namespace regimes::bindings {

void bind_effect(py::module_& module) {
  module.def("simplex_ridge", [](ConstTableView a, ConstVectorView b, double ridge) {
    require(a.rows() > 0 && a.cols() == b.size() && ridge > 0, "The problem has the wrong shape.");
    auto [weights, converged] = released(
        1, [&](Execution& execution) { return effect::simplex_ridge(a, b, ridge, execution); });
    return py::make_tuple(std::move(weights), converged);
  });
}

}  // namespace regimes::bindings
