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

/// A look-up is worth its table if so many pairs share an entry.
constexpr Index kPairsPerEntry = 8;

/// Numbers the distinct values of key(0) ... key(size - 1) as they come, and returns where each
/// first came. Gives up, and returns none, once there are over `most`.
template <class Key>
Indices number_distinct(Index size, Index most, const Key& key, PairBlock::Numbers& numbers) {
  int bits = 4;
  while ((Index{1} << bits) < 2 * most + 2) ++bits;
  std::vector<std::int32_t> slots(Index{1} << bits, -1);
  std::vector<std::uint64_t> keys;
  Indices firsts;
  numbers.resize(size);
  for (Index i = 0; i < size; ++i) {
    const std::uint64_t own = key(i);
    std::size_t slot = (own * 0x9E3779B97F4A7C15u) >> (64 - bits);
    while (slots[slot] >= 0 && keys[slots[slot]] != own) slot = (slot + 1) & (slots.size() - 1);
    if (slots[slot] < 0) {
      if (count(keys) == most) return {};
      slots[slot] = static_cast<std::int32_t>(keys.size());
      keys.push_back(own);
      firsts.push_back(i);
    }
    numbers[i] = static_cast<std::uint16_t>(slots[slot]);
  }
  return firsts;
}

/// Adds `other`'s one input to `lookup`, unless that makes too many entries.
bool absorb(PairBlock::Lookup& lookup, const PairBlock::Lookup& other) {
  const Index size = count(other.entry_of);
  const Index most = size / kPairsPerEntry;
  if (std::max(lookup.entries(), other.entries()) > most) return false;
  PairBlock::Lookup both{lookup.inputs, {}, {}};
  const auto key = [&](Index i) {
    return std::uint64_t{lookup.entry_of[i]} << 16 | other.entry_of[i];
  };
  const Indices firsts = number_distinct(size, most, key, both.entry_of);
  if (firsts.empty()) return false;
  both.inputs.push_back(other.inputs[0]);
  both.lag_of.resize(both.inputs.size());
  for (const Index i : firsts) {
    for (Index k = 0; k < count(lookup.inputs); ++k) {
      both.lag_of[k].push_back(lookup.lag_of[k][lookup.entry_of[i]]);
    }
    both.lag_of.back().push_back(other.entry_of[i]);
  }
  lookup = std::move(both);
  return true;
}

}  // namespace

PairBlock::PairBlock(ConstTableView points, const std::vector<std::pair<Index, Index>>& pairs)
    : size(count(pairs)), lags(points.cols()) {
  require(size <= kMostPairs, "Too many pairs for one block.");
  for (Index d = 0; d < points.cols(); ++d) {
    const auto lag = [&](Index i) {
      return std::abs(points(pairs[i].first, d) - points(pairs[i].second, d));
    };
    const auto key = [&](Index i) {
      const double rounded = lag(i) + kLagResolution / kEpsilon;
      std::uint64_t bits;
      std::memcpy(&bits, &rounded, sizeof bits);
      return bits;
    };
    Lookup own{{d}, {{}}, {}};
    const Indices firsts = number_distinct(size, size, key, own.entry_of);
    lags[d].resize(count(firsts));
    for (Index k = 0; k < count(firsts); ++k) {
      lags[d][k] = lag(firsts[k]);
      own.lag_of[0].push_back(static_cast<std::uint16_t>(k));
    }
    const auto absorbs = [&](Lookup& lookup) { return absorb(lookup, own); };
    if (std::none_of(lookups.begin(), lookups.end(), absorbs)) lookups.push_back(std::move(own));
  }
}

/// The kernel is a product, so in logarithms each pair passes one number to all of its inputs.
void BlockKernel::prepare(const Kernel& kernel, const PairBlock& block, bool with_gradient) {
  kernel_ = &kernel;
  block_ = &block;
  tables_.resize(block.lookups.size());
  adjoints_.resize(block.lookups.size());
  log_slopes_.resize(kernel.size());
  for (Index g = 0; g < count(block.lookups); ++g) {
    const PairBlock::Lookup& lookup = block.lookups[g];
    const Index entries = lookup.entries();
    if (lookup.inputs.size() > 1) tables_[g].setOnes(entries);
    for (Index k = 0; k < count(lookup.inputs); ++k) {
      const Index d = lookup.inputs[k];
      Vector& own = lookup.inputs.size() > 1 ? values_ : tables_[g];
      kernel[d].evaluate(block.lags[d], own, with_gradient ? &log_slopes_[d] : nullptr);
      for (Index e = 0; e < entries && lookup.inputs.size() > 1; ++e) {
        tables_[g][e] *= own[lookup.lag_of[k][e]];
      }
      if (!with_gradient) continue;
      scratch_.resize(own.size());
      for (Index e = 0; e < own.size(); ++e) scratch_[e] = own[e] / (square(own[e]) + kTiny);
      for (Index p = 0; p < log_slopes_[d].cols(); ++p) {
        set_product(log_slopes_[d].col(p), 1, log_slopes_[d].col(p), scratch_);
      }
    }
    if (with_gradient) {
      adjoints_[g].setZero(entries, kPairsPerEntry * entries < block.size ? kCopies : 1);
    }
  }
}

const Vector& BlockKernel::values(Index first, Index n) {
  first_ = first;
  values_.resize(n);
  double* __restrict out = values_.data();
  const auto entries = [&](Index g) { return block_->lookups[g].entry_of.data() + first; };
  const Index lookups = count(tables_);
  const std::uint16_t* a = entries(0);
  const double* of_a = tables_[0].data();
  if (lookups == 1) {
    for (Index i = 0; i < n; ++i) out[i] = of_a[a[i]];
    return values_;
  }
  const std::uint16_t* b = entries(1);
  const double* of_b = tables_[1].data();
  for (Index i = 0; i < n; ++i) out[i] = of_a[a[i]] * of_b[b[i]];
  for (Index g = 2; g < lookups; ++g) {
    const std::uint16_t* c = entries(g);
    const double* of_c = tables_[g].data();
    for (Index i = 0; i < n; ++i) out[i] *= of_c[c[i]];
  }
  return values_;
}

void BlockKernel::backpropagate(const double* adjoint) {
  const Index n = values_.size();
  scratch_.resize(n);
  set_product(scratch_, 1, values_, ConstSlice(adjoint, n));
  const double* share = scratch_.data();
  for (Index g = 0; g < count(tables_); ++g) {
    const std::uint16_t* entry = block_->lookups[g].entry_of.data() + first_;
    double* sums = adjoints_[g].data();
    const Index stride = adjoints_[g].cols() > 1 ? adjoints_[g].rows() : 0;
    Index i = 0;
    for (; i + kCopies <= n; i += kCopies) {
      for (Index c = 0; c < kCopies; ++c) sums[c * stride + entry[i + c]] += share[i + c];
    }
    for (; i < n; ++i) sums[entry[i]] += share[i];
  }
}

void BlockKernel::flush(VectorView gradient) {
  for (Index g = 0; g < count(tables_); ++g) {
    const PairBlock::Lookup& lookup = block_->lookups[g];
    const Vector sums = row_sums(adjoints_[g]);
    for (Index k = 0; k < count(lookup.inputs); ++k) {
      const Index d = lookup.inputs[k];
      const bool alone = lookup.inputs.size() == 1;
      if (!alone) scratch_.setZero(log_slopes_[d].rows());
      for (Index e = 0; e < sums.size() && !alone; ++e) scratch_[lookup.lag_of[k][e]] += sums[e];
      for (Index p = 0; p < log_slopes_[d].cols(); ++p) {
        gradient[(*kernel_)[d].offset + p] += dot(alone ? sums : scratch_, log_slopes_[d].col(p));
      }
    }
  }
}

void BlockKernel::backpropagate_each(const double* adjoint, MatrixView gradients) {
  const Index columns = gradients.cols();
  const Index n = values_.size();
  scratch_.resize(n);
  set_product(scratch_, 1, values_, ConstSlice(adjoint, n));
  PairBlock::Numbers lag(n);
  for (const PairBlock::Lookup& lookup : block_->lookups) {
    for (Index k = 0; k < count(lookup.inputs); ++k) {
      for (Index i = 0; i < n; ++i) lag[i] = lookup.lag_of[k][lookup.entry_of[first_ + i]];
      const Matrix& slopes = log_slopes_[lookup.inputs[k]];
      const Index offset = (*kernel_)[lookup.inputs[k]].offset;
      // Three parameters at a time, as a spectral component has, share the loads of a pair.
      for (Index p = 0; p < slopes.cols(); p += 3) {
        const Index width = std::min<Index>(3, slopes.cols() - p);
        const double* a = slopes.col(p).data();
        const double* b = slopes.col(p + width / 2).data();
        const double* c = slopes.col(p + width - 1).data();
        for (Index column = 0; column < columns; ++column) {
          double sums[3] = {0, 0, 0};
          for (Index i = column; i < n; i += columns) {
            const double share = scratch_[i];
            sums[0] += share * a[lag[i]];
            sums[1] += share * b[lag[i]];
            sums[2] += share * c[lag[i]];
          }
          for (Index q = 0; q < width; ++q) gradients(offset + p + q, column) += sums[q];
        }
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
