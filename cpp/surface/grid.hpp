#pragma once

#include "support/lazy.hpp"
#include "surface/grid_system.hpp"
#include "surface/pair_block.hpp"

namespace regimes::surface {

/// One factor of a grid: one input, or several that vary together, as a site's coordinates do.
struct Axis {
  Index size() const { return points.rows(); }
  Kernel part_of(const Kernel& kernel) const;
  /// For training, which needs gradients. Long axes never build it.
  const KernelGram& gram(Execution& execution) const {
    return lazy_gram.get([&] { return KernelGram(points, execution); });
  }

  Indices inputs;
  Table points;
  bool even = false;  // evenly spaced, so that a kernel's matrix is Toeplitz
  Lazy<KernelGram> lazy_gram;
};

/// The first axis varies slowest.
struct Grid {
  /// The covariance of the rows.
  GridSystem system(const Mixture& mixture, Execution& execution) const;

  /// That between the targets and the rows, times `values`. It sums over the first axis once for
  /// each of the targets' places on it, and then over the rest for each target.
  Table cross_multiply(const Mixture& mixture, const Table& targets, const Matrix& target_scales,
                       ConstTableView values, Execution& execution) const;

  std::vector<Axis> axes;
  std::shared_ptr<const Placement> placement;
};

}  // namespace regimes::surface
