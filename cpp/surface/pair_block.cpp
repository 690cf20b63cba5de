#include "surface/pair_block.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "support/matrices.hpp"

namespace regimes::surface {
namespace {

constexpr Index kGramBlock = 16384;
/// Where lags repeat, each addition to one sum would wait for the last, so there are several sums.
constexpr Index kCopies = 4;
/// Lags this close count as one. Inputs are scaled to about 1, so that is their rounding error.
constexpr double kLagResolution = 0x1p-46;

}  // namespace

PairBlock::PairBlock(ConstTableView points, const std::vector<std::pair<Index, Index>>& pairs)
    : size(count(pairs)),
      lags(points.cols()),
      lag_of(points.cols(), std::vector<std::uint16_t>(size)) {
  require(size <= kMostPairs, "Too many pairs for one block.");
  int bits = 4;
  while ((Index{1} << bits) < 2 * size) ++bits;
  std::vector<std::int32_t> slots(Index{1} << bits);
  std::vector<std::uint64_t> keys;
  std::vector<double> distinct;
  for (Index d = 0; d < points.cols(); ++d) {
    std::fill(slots.begin(), slots.end(), -1);
    keys.clear();
    distinct.clear();
    for (Index i = 0; i < size; ++i) {
      const double lag = std::abs(points(pairs[i].first, d) - points(pairs[i].second, d));
      const double rounded = lag + kLagResolution / kEpsilon;
      std::uint64_t key;
      std::memcpy(&key, &rounded, sizeof key);
      std::size_t slot = (key * 0x9E3779B97F4A7C15u) >> (64 - bits);
      while (slots[slot] >= 0 && keys[slots[slot]] != key) slot = (slot + 1) & (slots.size() - 1);
      if (slots[slot] < 0) {
        slots[slot] = static_cast<std::int32_t>(keys.size());
        keys.push_back(key);
        distinct.push_back(lag);
      }
      lag_of[d][i] = static_cast<std::uint16_t>(slots[slot]);
    }
    lags[d] = Vector::Map(distinct.data(), count(distinct));
  }
}

void BlockKernel::prepare(const Kernel& kernel, const PairBlock& block, bool with_gradient) {
  kernel_ = &kernel;
  block_ = &block;
  tables_.resize(kernel.size());
  adjoints_.resize(kernel.size());
  jacobians_.resize(kernel.size());
  for (Index d = 0; d < count(kernel); ++d) {
    kernel[d].evaluate(block.lags[d], tables_[d], with_gradient ? &jacobians_[d] : nullptr);
    if (with_gradient)
      adjoints_[d].setZero(block.lags[d].size(),
                           8 * block.lags[d].size() < block.size ? kCopies : 1);
  }
}

const Vector& BlockKernel::values(Index first, Index n) {
  first_ = first;
  factors_.resize(n, count(tables_));
  for (Index d = 0; d < count(tables_); ++d) {
    const std::uint16_t* lag = block_->lag_of[d].data() + first;
    const double* table = tables_[d].data();
    double* factor = factors_.col(d).data();
    for (Index i = 0; i < n; ++i) factor[i] = table[lag[i]];
  }
  multiply_by_others(factors_.col(0).data(), 0, values_);
  return values_;
}

void BlockKernel::multiply_by_others(const double* values, Index input, Vector& out) const {
  const Index inputs = factors_.cols();
  const auto other = [&](Index k) { return ConstSlice(factors_.col((input + k) % inputs)); };
  out.resize(factors_.rows());
  const ConstSlice given(values, out.size());
  if (inputs == 1) {
    set_scaled(out, 1, given);
  } else if (inputs == 2) {
    set_product(out, 1, given, other(1));
  } else {
    set_product(out, given, other(1), other(2));
  }
  for (Index k = 3; k < inputs; ++k) set_product(out, 1, out, other(k));
}

void BlockKernel::backpropagate(const double* adjoint) {
  for (Index d = 0; d < count(tables_); ++d) {
    multiply_by_others(adjoint, d, scratch_);
    const std::uint16_t* lag = block_->lag_of[d].data() + first_;
    const double* share = scratch_.data();
    double* sums = adjoints_[d].data();
    const Index n = scratch_.size();
    const Index stride = adjoints_[d].cols() > 1 ? adjoints_[d].rows() : 0;
    Index i = 0;
    for (; i + kCopies <= n; i += kCopies) {
      for (Index c = 0; c < kCopies; ++c) sums[c * stride + lag[i + c]] += share[i + c];
    }
    for (; i < n; ++i) sums[lag[i]] += share[i];
  }
}

void BlockKernel::flush(VectorView gradient) {
  for (Index d = 0; d < count(tables_); ++d) {
    const Vector sums = row_sums(adjoints_[d]);
    for (Index p = 0; p < jacobians_[d].cols(); ++p) {
      gradient[(*kernel_)[d].offset + p] += dot(sums, jacobians_[d].col(p));
    }
  }
}

void BlockKernel::backpropagate_each(const double* adjoint, MatrixView gradients) {
  const Index columns = gradients.cols();
  for (Index d = 0; d < count(tables_); ++d) {
    multiply_by_others(adjoint, d, scratch_);
    const std::uint16_t* lag = block_->lag_of[d].data() + first_;
    const Index parameters = jacobians_[d].cols();
    // Three parameters at a time, as a spectral component has, share the loads of a pair.
    for (Index p = 0; p < parameters; p += 3) {
      const Index width = std::min<Index>(3, parameters - p);
      const double* a = jacobians_[d].col(p).data();
      const double* b = jacobians_[d].col(p + width / 2).data();
      const double* c = jacobians_[d].col(p + width - 1).data();
      for (Index column = 0; column < columns; ++column) {
        double sums[3] = {0, 0, 0};
        for (Index i = column; i < scratch_.size(); i += columns) {
          const double share = scratch_[i];
          sums[0] += share * a[lag[i]];
          sums[1] += share * b[lag[i]];
          sums[2] += share * c[lag[i]];
        }
        for (Index k = 0; k < width; ++k)
          gradients((*kernel_)[d].offset + p + k, column) += sums[k];
      }
    }
  }
}

template <class Visit>
void KernelGram::walk(Index block, Visit visit) const {
  auto [i, j] = first_pairs_[block];
  for (Index position = 0; position < kGramBlock && i < size_; ++position) {
    visit(position, i, j);
    if (++i == size_) i = ++j + 1;
  }
}

KernelGram::KernelGram(ConstTableView points, Execution& execution) : size_(points.rows()) {
  for (Index j = 0, before = 0; j < size_; before += size_ - ++j) {
    for (Index next; (next = count(first_pairs_) * kGramBlock) < before + size_ - j - 1;) {
      first_pairs_.emplace_back(j + 1 + next - before, j);
    }
  }
  blocks_.resize(first_pairs_.size());
  execution.for_each(count(blocks_), 30 * square(real(size_)), [&](Index block) {
    std::vector<std::pair<Index, Index>> pairs;
    walk(block, [&](Index, Index i, Index j) { pairs.emplace_back(i, j); });
    blocks_[block] = PairBlock(points, pairs);
  });
}

Matrix KernelGram::matrix(const Kernel& kernel, Execution& execution) const {
  Matrix result(size_, size_);
  result.diagonal().setOnes();
  execution.for_each(count(blocks_), 20 * square(real(size_)), [&](Index block) {
    BlockKernel evaluator;
    evaluator.prepare(kernel, blocks_[block], false);
    const Vector& values = evaluator.values(0, blocks_[block].size);
    walk(block,
         [&](Index position, Index i, Index j) { result(i, j) = result(j, i) = values[position]; });
  });
  return result;
}

void KernelGram::backpropagate(const Kernel& kernel, const Matrix& adjoint, VectorView gradient,
                               Execution& execution) const {
  Matrix parts = Matrix::Zero(gradient.size(), count(blocks_));
  execution.for_each(count(blocks_), 40 * square(real(size_)), [&](Index block) {
    BlockKernel evaluator;
    evaluator.prepare(kernel, blocks_[block], true);
    Vector pair_adjoint(evaluator.values(0, blocks_[block].size).size());
    walk(block,
         [&](Index position, Index i, Index j) { pair_adjoint[position] = 2 * adjoint(i, j); });
    evaluator.backpropagate(pair_adjoint.data());
    evaluator.flush(parts.col(block));
  });
  gradient += row_sums(parts);
}

}  // namespace regimes::surface
