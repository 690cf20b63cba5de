#pragma once

// Picking, scaling and summing the parts of matrices. Each stands for an expression of Eigen's that
// would be compiled anew wherever it was named.

#include "support/types.hpp"

namespace regimes {

/// 0, 1, ..., n - 1.
Indices first_indices(Index n);
/// Sorts, and drops repeats.
void sort_distinct(Indices& values);

/// The places of the entries, from the largest down. Ties keep their order.
Indices descending_order(ConstSlice x);
/// Where the first of the largest entries is.
Index place_of_largest(ConstSlice x);
double least_of(ConstSlice x);
/// The entry with that share of the others below it; 0 if there are none.
double quantile_of(std::vector<double> values, double share);
double sum_of_logs(ConstSlice x);
Index count_nonzero(ConstSlice x);
bool all_finite(ConstSlice x);

Vector entries_at(ConstSlice x, const Indices& places);
Matrix rows_at(ConstMatrixView a, const Indices& rows);
Matrix submatrix(ConstMatrixView a, const Indices& rows, const Indices& columns);
/// The reverse of `rows_at`.
void set_rows(MatrixView a, const Indices& rows, ConstMatrixView values);

Matrix identity(Index rows, Index columns);
Vector diagonal_of(ConstMatrixView a);
void add_to_diagonal(MatrixView a, double value);

Vector roots_of(ConstSlice x);
Vector reciprocals_of(ConstSlice x);
/// a b, entry by entry.
Vector entrywise(ConstSlice a, ConstSlice b);

/// diag(factors) a, and a diag(factors).
Matrix scaled_rows(ConstSlice factors, ConstMatrixView a);
Matrix scaled_columns(ConstMatrixView a, ConstSlice factors);

/// The sum of a's columns.
Vector row_sums(ConstMatrixView a);
Vector squared_row_norms(ConstMatrixView a);
Vector squared_column_norms(ConstMatrixView a);

}  // namespace regimes
