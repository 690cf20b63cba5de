#include "surface/grid_system.hpp"

#include <algorithm>

#include "support/matrices.hpp"

namespace regimes::surface {
namespace {

/// Calls action(width) with the number of columns as a constant where that is a common one, so that
/// the short loops over a row unroll.
template <class Action>
void with_width(Index columns, Action action) {
  if (columns == 1) return action(std::integral_constant<Index, 1>());
  if (columns == 4) return action(std::integral_constant<Index, 4>());
  if (columns == 8) return action(std::integral_constant<Index, 8>());
  action(columns);
}

template <class Width>
void add_multiple(Width width, double factor, const double* __restrict from,
                  double* __restrict to) {
  for (Index c = 0; c < width; ++c) to[c] += factor * from[c];
}

/// out += diag(factors) x.
void add_scaled_table(Table& out, ConstSlice factors, const Table& x) {
  if (x.cols() == 1) return add_product(out, 1, factors, x);
  with_width(x.cols(), [&](auto width) {
    for (Index i = 0; i < x.rows(); ++i)
      add_multiple(width, factors[i], x.data() + i * width, out.data() + i * width);
  });
}

}  // namespace

Table scaled_table(ConstSlice factors, ConstTableView x) {
  Table result(x.rows(), x.cols());
  if (x.cols() == 1 && x.outerStride() == 1) {
    set_product(result, 1, factors, {x.data(), x.rows()});
    return result;
  }
  with_width(x.cols(), [&](auto width) {
    for (Index i = 0; i < x.rows(); ++i) {
      const double factor = factors[i];
      const double* __restrict from = x.data() + i * x.outerStride();
      double* __restrict to = result.data() + i * width;
      for (Index c = 0; c < width; ++c) to[c] = factor * from[c];
    }
  });
  return result;
}

Table Placement::scatter(ConstTableView by_row) const {
  Table result = Table::Zero(size, by_row.cols());
  with_width(by_row.cols(), [&](auto width) {
    for (Index i = 0; i < cells.rows(); ++i) {
      for (Index k = 0; k < cells.cols(); ++k) {
        add_multiple(width, weights(i, k), by_row.row(i).data(), result.row(cells(i, k)).data());
      }
    }
  });
  return result;
}

Table Placement::gather(ConstMatrixView by_cell) const {
  const Table source = by_cell;
  Table result = Table::Zero(cells.rows(), source.cols());
  with_width(source.cols(), [&](auto width) {
    for (Index i = 0; i < cells.rows(); ++i) {
      for (Index k = 0; k < cells.cols(); ++k) {
        add_multiple(width, weights(i, k), source.row(cells(i, k)).data(), result.row(i).data());
      }
    }
  });
  return result;
}

Table GridSystem::multiply(ConstTableView x, Execution& execution) const {
  Table result = scaled_table(noise, x);
  for (Index j = 0; j < count(terms); ++j) {
    const Table on_grid = placement->scatter(scaled_table(scales.col(j), x));
    add_scaled_table(result, scales.col(j),
                     placement->gather(kron_multiply(terms[j], on_grid, execution)));
  }
  return result;
}

Table VecchiaFactor::precondition(const Table& x) const {
  Table result = Table::Zero(x.rows(), x.cols());
  Vector innovation(x.cols());
  with_width(x.cols(), [&](auto width) {
    for (Index i = 0; i < x.rows(); ++i) {
      const std::int32_t* neighbors = rows.neighbors.row(i).data();
      const double* weights = rows.weights.row(i).data();
      std::copy_n(x.row(i).data(), Index{width}, innovation.data());
      Index used = 0;
      for (; used < rows.neighbors.cols() && neighbors[used] >= 0; ++used) {
        add_multiple(width, -weights[used], x.row(neighbors[used]).data(), innovation.data());
      }
      const double precision = 1 / rows.variances[i];
      add_multiple(width, precision, innovation.data(), result.row(i).data());
      for (Index k = 0; k < used; ++k) {
        add_multiple(width, -precision * weights[k], innovation.data(),
                     result.row(neighbors[k]).data());
      }
    }
  });
  return result;
}

Table VecchiaFactor::colour(ConstTableView x) const {
  Table result = scaled_table(roots_of(rows.variances), x);
  for (Index i = 0; i < x.rows(); ++i) {
    for (Index k = 0; k < rows.neighbors.cols() && rows.neighbors(i, k) >= 0; ++k) {
      add_scaled(result.row(i), rows.weights(i, k), result.row(rows.neighbors(i, k)));
    }
  }
  return result;
}

}  // namespace regimes::surface
