#pragma once

#include "surface/conditioning.hpp"
#include "surface/kronecker.hpp"

namespace regimes::surface {

/// diag(factors) x, for a table of a few columns.
Table scaled_table(ConstSlice factors, ConstTableView x);

/// The sparse matrix W from a grid's cells to the observed rows. A row is one cell with weight 1,
/// on a grid with holes or repeats, or an interpolation between several.
struct Placement {
  Table scatter(ConstTableView by_row) const;   // W' x
  Table gather(ConstMatrixView by_cell) const;  // W x

  RowTable cells;
  Table weights;
  Index size = 0;  // of the grid
};

/// sum_j diag(scales_j) W kron(terms_j) W' diag(scales_j) + diag(noise)
struct GridSystem {
  Table multiply(ConstTableView x, Execution& execution) const;
  Index rows() const { return noise.size(); }

  std::vector<Kronecker> terms;
  std::shared_ptr<const Placement> placement;
  Matrix scales;
  Vector noise;
};

/// Applies an approximate inverse.
using Preconditioner = std::function<Table(const Table&)>;

/// A partial pivoted Cholesky factor plus the diagonal that it leaves. Suits smooth kernels.
Preconditioner low_rank_preconditioner(const GridSystem& system, Execution& execution);

/// Vecchia's sparse factor: with B = I - weights, the inverse is B' diag(variances)^-1 B. Each
/// row's neighbours must come before it.
struct VecchiaFactor {
  Table precondition(const Table& x) const;
  /// B^-1 diag(variances)^(1/2) x: turns white noise into a draw from the approximation.
  Table colour(ConstTableView x) const;

  Conditionals rows;
};

struct Solutions {
  Table x;
  Index iterations = 0;
  double residual = 0;  // the largest over the right-hand sides, relative to each
  bool converged = true;
  /// For each right-hand side, the step lengths and direction updates. They define its Lanczos
  /// matrix.
  std::vector<std::vector<double>> steps, updates;
};

/// Preconditioned conjugate gradients on several right-hand sides at once.
Solutions conjugate_gradients(const GridSystem& system, const Preconditioner& preconditioner,
                              ConstTableView b, double tolerance, Index max_iterations,
                              Execution& execution);

}  // namespace regimes::surface
