#pragma once

// Conversions that the surface model's two binding files share.

#include "bindings/bindings.hpp"
#include "surface/grid.hpp"

namespace regimes::bindings {

void bind_surface_algebra(py::module_& module);

inline surface::Bound bound_named(const std::string& name) {
  using surface::Bound;
  if (name == "fiedler") return Bound::fiedler;
  return name == "exact" ? Bound::exact : name == "greedy" ? Bound::greedy : Bound::middle;
}

inline std::shared_ptr<const surface::Placement> placement_of(py::handle grid, Index size) {
  auto placement = std::make_shared<surface::Placement>(surface::Placement{
      field<surface::RowTable>(grid, "cells"), field<Table>(grid, "weights"), size});
  const auto& cells = placement->cells;
  require(cells.size() > 0 && cells.minCoeff() >= 0 && cells.maxCoeff() < size &&
              cells.rows() == placement->weights.rows() &&
              cells.cols() == placement->weights.cols(),
          "The rows' cells are not on the grid.");
  return placement;
}

}  // namespace regimes::bindings
