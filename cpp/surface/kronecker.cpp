#include "surface/kronecker.hpp"

#include <algorithm>

#include "support/blocked.hpp"
#include "surface/small_factors.hpp"

namespace regimes::surface {
namespace {

/// Below this size a matrix product beats the FFT.
constexpr Index kShortestToeplitz = 200;
constexpr Index kLargestKept = 4'000'000;
/// Small factors share a pass while their product is this short, and the other axes fill the lanes.
constexpr Index kLongestRun = 256;
constexpr Index kFewestLanes = 24;

/// Factors that are applied together to `rest` vectors: some small ones, or else one `large`.
struct Pass {
  const Factor* large = nullptr;
  SmallFactors small;
  Index rows = 1;
  Index cols = 1;
  Index rest = 0;
};

std::vector<Pass> passes_of(const Kronecker& factors, Index size) {
  std::vector<Pass> passes;
  Index longest = 1;
  for (const Factor& factor : factors) {
    const Index side = std::max(factor.rows(), factor.cols());
    if (passes.empty() || passes.back().large || !factor.is_small() ||
        longest * side > kLongestRun || passes.back().rest < kFewestLanes * factor.cols()) {
      passes.emplace_back().rest = size;
      longest = 1;
    }
    Pass& pass = passes.back();
    if (factor.is_small()) {
      pass.small.push_back(factor.entries());
    } else {
      pass.large = &factor;
    }
    pass.rows *= factor.rows();
    pass.cols *= factor.cols();
    pass.rest /= factor.cols();
    longest *= side;
    size = pass.rest * pass.rows;
  }
  return passes;
}

}  // namespace

Factor::Factor(Table entries)
    : owned_(std::make_shared<Table>(std::move(entries))),
      data_(owned_->data()),
      rows_(owned_->rows()),
      cols_(owned_->cols()) {}

Factor Factor::viewing(const Eigen::Map<const Table>& entries, Execution& execution) {
  if (entries.rows() >= kShortestToeplitz && Toeplitz::describes(entries.transpose(), execution)) {
    return toeplitz(Vector::Map(entries.data(), entries.cols()));
  }
  return {entries.data(), entries.rows(), entries.cols()};
}

Factor Factor::copying(const Eigen::Map<const Table>& entries, Execution& execution) {
  const Factor view = viewing(entries, execution);
  return view.owned_ ? view : Factor(entries);
}

Factor Factor::toeplitz(ConstVectorView first_column) {
  const Index n = first_column.size();
  if (n < kShortestToeplitz) {
    Table entries(n, n);
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) entries(i, j) = first_column[std::abs(i - j)];
    }
    return Factor(std::move(entries));
  }
  Factor factor{Table(first_column)};
  factor.cols_ = n;
  factor.toeplitz_.emplace(first_column);
  return factor;
}

bool Factor::is_small() const { return !toeplitz_ && rows_ * cols_ <= kLargestSmallFactor; }

void Factor::multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const {
  if (toeplitz_) return toeplitz_->multiply_nt(x, out, execution);
  blocked_multiply_tt(entries().transpose(), x, out, execution);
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
  if (v.size() == 0) return;
  if (v.outerStride() != v.cols()) return kron_multiply(factors, Table(v), out, execution);
  // Fresh memory costs more to touch than a small factor costs to apply, so it is kept.
  thread_local Vector buffers[2];
  const double* source = v.data();
  const std::vector<Pass> passes = passes_of(factors, v.size());
  Index left = count(passes);
  for (const Pass& pass : passes) {
    const Index size = pass.rest * pass.rows;
    const Index parity = --left % 2;
    double* target = out.data();
    if (parity == 1 || size > out.size()) {
      if (buffers[parity].size() < size) buffers[parity].resize(size);
      target = buffers[parity].data();
    }
    const auto x = Matrix::Map(source, pass.rest, pass.cols);
    auto product = Matrix::Map(target, pass.rows, pass.rest);
    if (pass.large) {
      pass.large->multiply_nt(x, product, execution);
    } else {
      multiply_small_nt(pass.small, x, product, execution);
    }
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
