#pragma once

// What the change surface's binding files share.

#include "bindings/bindings.hpp"
#include "support/linalg.hpp"
#include "surface/bounds.hpp"
#include "surface/mixture.hpp"

namespace regimes::bindings {

void bind_surface_backends(py::module_& module);
void bind_surface_algebra(py::module_& module);
void bind_surface_trend(py::module_& module);

inline surface::Bound bound_named(const std::string& name) {
  using surface::Bound;
  if (name == "fiedler") return Bound::fiedler;
  return name == "exact" ? Bound::exact : name == "greedy" ? Bound::greedy : Bound::middle;
}

inline void check_points(const surface::Mixture& mixture, ConstTableView points) {
  require(points.rows() == mixture.rows() && points.cols() == count(mixture.kernels[0]) &&
              has_finite_sum(points.transpose()),
          "The points are not finite, or not the mixture's.");
}

}  // namespace regimes::bindings
