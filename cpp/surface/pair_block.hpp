#pragma once

#include <cstdint>

#include "surface/kernel.hpp"

namespace regimes::surface {

/// Pairs of points, stored as each input's distinct lags. On a grid these are few, so a kernel is
/// evaluated on them alone and each pair is a table look-up.
struct PairBlock {
  static constexpr Index kMostPairs = 65536;

  PairBlock() = default;
  PairBlock(ConstTableView points, const std::vector<std::pair<Index, Index>>& pairs);

  using Numbers = std::vector<std::uint16_t>;
  /// Inputs whose lags come in few combinations, as a site's coordinates do, share one look-up.
  struct Lookup {
    Index entries() const { return count(lag_of[0]); }

    Indices inputs;
    std::vector<Numbers> lag_of;  // [one of those inputs][entry]
    Numbers entry_of;             // [pair]
  };

  Index size = 0;
  std::vector<Vector> lags;  // [input]
  std::vector<Lookup> lookups;
};

/// One kernel on one block, and the way back from the pairs to the kernel's parameters.
class BlockKernel {
 public:
  void prepare(const Kernel& kernel, const PairBlock& block, bool with_gradient);

  /// The kernel at n pairs from `first`, which the calls below then refer to.
  const Vector& values(Index first, Index n);

  /// Takes in an objective's derivative in each of those values; `flush` passes it on.
  void backpropagate(const double* adjoint);
  void flush(VectorView gradient);

  /// The same at once, with pair i adding to column i % gradients.cols().
  void backpropagate_each(const double* adjoint, MatrixView gradients);

 private:
  const Kernel* kernel_ = nullptr;
  const PairBlock* block_ = nullptr;
  Index first_ = 0;
  std::vector<Matrix> log_slopes_;  // [input]: lags x parameters, derivatives of the logarithm
  std::vector<Vector> tables_;      // [look-up]
  std::vector<Matrix> adjoints_;    // [look-up]: in the logarithm of each entry
  Vector values_, scratch_;
};

/// A kernel's matrix on a fixed set of points, with its gradient.
class KernelGram {
 public:
  KernelGram(ConstTableView points, Execution& execution);

  Index size() const { return size_; }
  Matrix matrix(const Kernel& kernel, Execution& execution) const;
  /// Adds the gradient of sum(adjoint * matrix), for a symmetric adjoint.
  void backpropagate(const Kernel& kernel, const Matrix& adjoint, VectorView gradient,
                     Execution& execution) const;

 private:
  /// Calls visit(position in block, i, j) for each of the block's pairs i > j.
  template <class Visit>
  void walk(Index block, Visit visit) const;

  Index size_;
  std::vector<std::pair<Index, Index>> first_pairs_;
  std::vector<PairBlock> blocks_;
};

}  // namespace regimes::surface
