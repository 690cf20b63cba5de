#include "support/matrices.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace regimes {

Indices first_indices(Index n) {
  Indices indices(n);
  std::iota(indices.begin(), indices.end(), 0);
  return indices;
}

void sort_distinct(Indices& values) {
  std::sort(values.begin(), values.end());
  values.erase(std::unique(values.begin(), values.end()), values.end());
}

Indices descending_order(ConstSlice x) {
  Indices order = first_indices(x.size);
  std::stable_sort(order.begin(), order.end(), [x](Index a, Index b) { return x[a] > x[b]; });
  return order;
}

Index place_of_largest(ConstSlice x) {
  const double largest = largest_of(x);
  const Index place = std::find(x.data, x.data + x.size, largest) - x.data;
  return place < x.size ? place : 0;
}

double least_of(ConstSlice x) { return *std::min_element(x.data, x.data + x.size); }

double quantile_of(std::vector<double> values, double share) {
  if (values.empty()) return 0;
  const auto place = values.begin() + static_cast<Index>(share * real(count(values) - 1));
  std::nth_element(values.begin(), place, values.end());
  return *place;
}

double sum_of_logs(ConstSlice x) {
  Vector logarithms(x.size);
  set_logarithms(logarithms, x);
  return sum_of(logarithms);
}

Index count_nonzero(ConstSlice x) { return x.size - std::count(x.data, x.data + x.size, 0.0); }

bool all_finite(ConstSlice x) {
  for (Index i = 0; i < x.size; ++i) {
    if (!std::isfinite(x[i])) return false;
  }
  return true;
}

Vector entries_at(ConstSlice x, const Indices& places) {
  Vector result(count(places));
  for (Index i = 0; i < result.size(); ++i) result[i] = x[places[i]];
  return result;
}

Matrix rows_at(ConstMatrixView a, const Indices& rows) {
  Matrix result(count(rows), a.cols());
  for (Index j = 0; j < result.cols(); ++j) {
    for (Index i = 0; i < result.rows(); ++i) result(i, j) = a(rows[i], j);
  }
  return result;
}

Matrix submatrix(ConstMatrixView a, const Indices& rows, const Indices& columns) {
  Matrix result(count(rows), count(columns));
  for (Index j = 0; j < result.cols(); ++j) {
    for (Index i = 0; i < result.rows(); ++i) result(i, j) = a(rows[i], columns[j]);
  }
  return result;
}

void set_rows(MatrixView a, const Indices& rows, ConstMatrixView values) {
  for (Index j = 0; j < values.cols(); ++j) {
    for (Index i = 0; i < values.rows(); ++i) a(rows[i], j) = values(i, j);
  }
}

Matrix identity(Index rows, Index columns) {
  Matrix result = Matrix::Zero(rows, columns);
  add_to_diagonal(result, 1);
  return result;
}

Vector diagonal_of(ConstMatrixView a) {
  Vector result(std::min(a.rows(), a.cols()));
  for (Index i = 0; i < result.size(); ++i) result[i] = a(i, i);
  return result;
}

void add_to_diagonal(MatrixView a, double value) {
  for (Index i = 0; i < std::min(a.rows(), a.cols()); ++i) a(i, i) += value;
}

Vector roots_of(ConstSlice x) {
  Vector result(x.size);
  set_roots(result, x);
  return result;
}

Vector reciprocals_of(ConstSlice x) {
  Vector result = Vector::Ones(x.size);
  set_quotient(result, result, x);
  return result;
}

Vector entrywise(ConstSlice a, ConstSlice b) {
  Vector result(a.size);
  set_product(result, 1, a, b);
  return result;
}

Matrix scaled_rows(ConstSlice factors, ConstMatrixView a) {
  Matrix result(a.rows(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) set_product(result.col(j), 1, factors, a.col(j));
  return result;
}

Matrix scaled_columns(ConstMatrixView a, ConstSlice factors) {
  Matrix result(a.rows(), a.cols());
  for (Index j = 0; j < a.cols(); ++j) set_scaled(result.col(j), factors[j], a.col(j));
  return result;
}

Vector row_sums(ConstMatrixView a) {
  Vector sums = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) add_scaled(sums, 1, a.col(j));
  return sums;
}

Vector squared_row_norms(ConstMatrixView a) {
  Vector sums = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) add_product(sums, 1, a.col(j), a.col(j));
  return sums;
}

Vector squared_column_norms(ConstMatrixView a) {
  Vector sums(a.cols());
  for (Index j = 0; j < a.cols(); ++j) sums[j] = squared_norm(a.col(j));
  return sums;
}

}  // namespace regimes
