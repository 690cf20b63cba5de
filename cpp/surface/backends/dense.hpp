#pragma once

#include "surface/backends/backend.hpp"
#include "surface/grid.hpp"

namespace regimes::surface {

/// Exact, by Cholesky. O(n^3). If the rows lie on a `grid`, the posterior's products use it.
std::shared_ptr<Backend> make_dense_backend(Table points, std::optional<Grid> grid);

}  // namespace regimes::surface
