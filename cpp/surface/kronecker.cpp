#include "surface/kronecker.hpp"

#include <algorithm>

#include "support/blocked.hpp"

namespace regimes::surface {
namespace {

/// Below this size a matrix product beats the FFT.
constexpr Index kShortestToeplitz = 200;
constexpr Index kStrip = 32;
constexpr Index kLargestKept = 4'000'000;

}  // namespace

Factor Factor::of(ConstTableView entries, Execution& execution) {
  if (entries.rows() >= kShortestToeplitz && Toeplitz::describes(entries.transpose(), execution)) {
    return toeplitz(entries.row(0).transpose());
  }
  // Transposing in strips keeps both sides in the cache.
  Matrix copy(entries.rows(), entries.cols());
  for (Index i = 0; i < entries.rows(); i += kStrip) {
    const Index rows = std::min(kStrip, entries.rows() - i);
    copy.middleRows(i, rows) = entries.middleRows(i, rows);
  }
  return Factor(std::move(copy));
}

Factor Factor::toeplitz(ConstVectorView first_column) {
  const Index n = first_column.size();
  if (n < kShortestToeplitz) {
    return Factor(
        Matrix::NullaryExpr(n, n, [&](Index i, Index j) { return first_column[std::abs(i - j)]; }));
  }
  Factor factor{Matrix(first_column)};
  factor.toeplitz_.emplace(first_column);
  return factor;
}

void Factor::multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const {
  if (toeplitz_) return toeplitz_->multiply_nt(x, out, execution);
  blocked_multiply_nt(entries_, x, out, execution);
}

Index kron_rows(const Kronecker& factors) {
  Index rows = 1;
  for (const Factor& factor : factors) rows *= factor.rows();
  return rows;
}

Index kron_cols(const Kronecker& factors) {
  Index cols = 1;
  for (const Factor& factor : factors) cols *= factor.cols();
  return cols;
}

void kron_multiply(const Kronecker& factors, ConstTableView v, Eigen::Map<Matrix> out,
                   Execution& execution) {
  if (v.outerStride() != v.cols()) return kron_multiply(factors, Table(v), out, execution);
  // Fresh memory costs more to touch than a small factor costs to apply, so it is kept.
  thread_local Vector buffers[2];
  const double* source = v.data();
  Index size = v.size();
  for (Index f = 0; f < count(factors); ++f) {
    const Factor& factor = factors[f];
    const Index rest = size / factor.cols();
    size = rest * factor.rows();
    double* target = out.data();
    const Index left = count(factors) - 1 - f;
    if (left % 2 == 1 || size > out.size()) {
      if (buffers[left % 2].size() < size) buffers[left % 2].resize(size);
      target = buffers[left % 2].data();
    }
    factor.multiply_nt(Matrix::Map(source, rest, factor.cols()),
                       Matrix::Map(target, factor.rows(), rest), execution);
    source = target;
  }
  for (Vector& buffer : buffers) {
    if (buffer.size() > kLargestKept) buffer.resize(0);
  }
}

Matrix kron_multiply(const Kronecker& factors, ConstTableView v, Execution& execution) {
  Matrix out(kron_rows(factors), v.cols());
  kron_multiply(factors, v, Matrix::Map(out.data(), out.rows(), out.cols()), execution);
  return out;
}

}  // namespace regimes::surface
