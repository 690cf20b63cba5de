#pragma once

#include <optional>

#include "surface/toeplitz.hpp"

namespace regimes::surface {

/// One factor of a Kronecker product. A long Toeplitz one is applied by FFT.
class Factor {
 public:
  explicit Factor(Matrix entries) : rows_(entries.rows()), entries_(std::move(entries)) {}
  /// Recognizes a long Toeplitz matrix, and then does not copy it.
  static Factor of(ConstTableView entries, Execution& execution);
  static Factor toeplitz(ConstVectorView first_column);

  Index rows() const { return rows_; }
  Index cols() const { return toeplitz_ ? rows_ : entries_.cols(); }
  double operator()(Index i, Index j) const {
    return toeplitz_ ? entries_(std::abs(i - j), 0) : entries_(i, j);
  }

  /// out = this * x'.
  void multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const;

 private:
  Index rows_;
  Matrix entries_;  // only the first column, if Toeplitz
  std::optional<Toeplitz> toeplitz_;
};

using Kronecker = std::vector<Factor>;

Index kron_rows(const Kronecker& factors);
Index kron_cols(const Kronecker& factors);

/// out = kron(factors) v. Each factor takes one matrix product, whose transposition brings the next
/// axis to the front. That is why v is stored by rows and out by columns.
void kron_multiply(const Kronecker& factors, ConstTableView v, Eigen::Map<Matrix> out,
                   Execution& execution);
Matrix kron_multiply(const Kronecker& factors, ConstTableView v, Execution& execution);

}  // namespace regimes::surface
