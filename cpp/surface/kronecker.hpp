#pragma once

#include <memory>
#include <optional>

#include "surface/toeplitz.hpp"

namespace regimes::surface {

/// One factor of a Kronecker product. A long Toeplitz one is applied by FFT.
class Factor {
 public:
  /// Both recognize a long Toeplitz matrix, and then keep only its first column. Otherwise a view
  /// is valid while the entries live.
  static Factor viewing(const Eigen::Map<const Table>& entries, Execution& execution);
  static Factor copying(const Eigen::Map<const Table>& entries, Execution& execution);
  static Factor toeplitz(ConstVectorView first_column);
  explicit Factor(Table entries);

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  double operator()(Index i, Index j) const {
    return data_[toeplitz_ ? std::abs(i - j) : i * cols_ + j];
  }

  bool is_small() const;
  /// Not for a Toeplitz factor.
  Eigen::Map<const Table> entries() const { return {data_, rows_, cols_}; }
  /// out = this * x'.
  void multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const;

 private:
  Factor(const double* data, Index rows, Index cols) : data_(data), rows_(rows), cols_(cols) {}

  std::shared_ptr<const Table> owned_;
  const double* data_;  // only the first column, if Toeplitz
  Index rows_, cols_;
  std::optional<Toeplitz> toeplitz_;
};

using Kronecker = std::vector<Factor>;

Index kron_rows(const Kronecker& factors);
Index kron_cols(const Kronecker& factors);

/// out = kron(factors) v. Each factor, or run of small ones, takes one pass, whose transposition
/// brings the next axis to the front. That is why v is stored by rows and out by columns.
void kron_multiply(const Kronecker& factors, ConstTableView v, Eigen::Map<Matrix> out,
                   Execution& execution);
Matrix kron_multiply(const Kronecker& factors, ConstTableView v, Execution& execution);

}  // namespace regimes::surface
