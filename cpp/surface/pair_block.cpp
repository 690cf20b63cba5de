#include "surface/pair_block.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

namespace regimes::surface {
namespace {

constexpr Index kGramBlock = 16384;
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
    if (with_gradient) adjoints_[d].setZero(block.lags[d].size());
  }
}

const Vector& BlockKernel::values(Index first, Index n) {
  first_ = first;
  factors_.resize(n, count(tables_));
  values_.setOnes(n);
  for (Index d = 0; d < count(tables_); ++d) {
    const std::uint16_t* lag = block_->lag_of[d].data() + first;
    const double* table = tables_[d].data();
    double* factor = factors_.col(d).data();
    for (Index i = 0; i < n; ++i) factor[i] = table[lag[i]];
    values_.array() *= factors_.col(d).array();
  }
  return values_;
}

void BlockKernel::through_others(const double* adjoint, Index input) {
  scratch_ = Vector::Map(adjoint, values_.size());
  for (Index d = 0; d < factors_.cols(); ++d) {
    if (d != input) scratch_.array() *= factors_.col(d).array();
  }
}

void BlockKernel::pull(const double* adjoint) {
  for (Index d = 0; d < count(tables_); ++d) {
    through_others(adjoint, d);
    const std::uint16_t* lag = block_->lag_of[d].data() + first_;
    const double* share = scratch_.data();
    double* sums = adjoints_[d].data();
    for (Index i = 0, n = scratch_.size(); i < n; ++i) sums[lag[i]] += share[i];
  }
}

void BlockKernel::flush(VectorView gradient) {
  for (Index d = 0; d < count(tables_); ++d) {
    for (Index p = 0; p < jacobians_[d].cols(); ++p) {
      gradient[(*kernel_)[d].offset + p] += jacobians_[d].col(p).dot(adjoints_[d]);
    }
  }
}

void BlockKernel::pull_apart(const double* adjoint, MatrixView gradients) {
  const Index columns = gradients.cols();
  for (Index d = 0; d < count(tables_); ++d) {
    through_others(adjoint, d);
    const std::uint16_t* lag = block_->lag_of[d].data() + first_;
    for (Index p = 0; p < jacobians_[d].cols(); ++p) {
      const double* slope = jacobians_[d].col(p).data();
      for (Index column = 0; column < columns; ++column) {
        double sum = 0;
        for (Index i = column; i < scratch_.size(); i += columns)
          sum += scratch_[i] * slope[lag[i]];
        gradients((*kernel_)[d].offset + p, column) += sum;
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

void KernelGram::pull(const Kernel& kernel, const Matrix& adjoint, VectorView gradient,
                      Execution& execution) const {
  Matrix parts = Matrix::Zero(gradient.size(), count(blocks_));
  execution.for_each(count(blocks_), 40 * square(real(size_)), [&](Index block) {
    BlockKernel evaluator;
    evaluator.prepare(kernel, blocks_[block], true);
    Vector pair_adjoint(evaluator.values(0, blocks_[block].size).size());
    walk(block,
         [&](Index position, Index i, Index j) { pair_adjoint[position] = 2 * adjoint(i, j); });
    evaluator.pull(pair_adjoint.data());
    evaluator.flush(parts.col(block));
  });
  gradient += parts.rowwise().sum();
}

}  // namespace regimes::surface
