#include "surface/grid.hpp"

#include <algorithm>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::surface {
namespace {

/// Bounds on what one task holds: 64 MB of partial sums, and the kernels of so many targets.
constexpr Index kMostPartialSums = 8'000'000;
constexpr Index kMostTargetsAtOnce = 1024;

/// The coordinates on one axis of those rows.
Table on_axis(const Axis& axis, const Table& points, const Indices& rows) {
  Table result(count(rows), count(axis.inputs));
  for (Index i = 0; i < result.rows(); ++i) {
    for (Index d = 0; d < result.cols(); ++d) result(i, d) = points(rows[i], axis.inputs[d]);
  }
  return result;
}

/// Targets that share a few places on the first axis.
struct TargetBatch {
  Indices targets;
  Indices place_of;  // for each of those
  Indices examples;  // a target at each place
};

std::vector<TargetBatch> batches_of(const Axis& axis, const Table& targets, Index most_places) {
  const auto precedes = [&](Index a, Index b) {
    for (const Index d : axis.inputs) {
      if (targets(a, d) != targets(b, d)) return targets(a, d) < targets(b, d);
    }
    return false;
  };
  Indices order = first_indices(targets.rows());
  std::sort(order.begin(), order.end(), precedes);

  std::vector<TargetBatch> batches;
  for (const Index t : order) {
    const bool moved = batches.empty() || precedes(batches.back().examples.back(), t);
    if (batches.empty() || count(batches.back().targets) == kMostTargetsAtOnce ||
        (moved && count(batches.back().examples) == most_places)) {
      batches.emplace_back();
    }
    TargetBatch& batch = batches.back();
    if (moved || batch.examples.empty()) batch.examples.push_back(t);
    batch.targets.push_back(t);
    batch.place_of.push_back(count(batch.examples) - 1);
  }
  return batches;
}

}  // namespace

Kernel Axis::part_of(const Kernel& kernel) const {
  Kernel part;
  for (const Index d : inputs) part.push_back(kernel[d]);
  return part;
}

GridSystem Grid::system(const Mixture& mixture, Execution& execution) const {
  GridSystem result{{}, placement, mixture.scales, mixture.noise};
  for (const Kernel& kernel : mixture.kernels) {
    Kronecker& term = result.terms.emplace_back();
    for (const Axis& axis : axes) {
      const Table columns = axis.points.topRows(axis.even ? 1 : axis.size());
      const Matrix entries = kernel_matrix(axis.part_of(kernel), axis.points, columns, execution);
      term.push_back(axis.even
                         ? Factor::toeplitz(entries.col(0))
                         : Factor::copying({entries.data(), axis.size(), axis.size()}, execution));
    }
  }
  return result;
}

Table Grid::cross_multiply(const Mixture& mixture, const Table& targets,
                           const Matrix& target_scales, ConstTableView values,
                           Execution& execution) const {
  const Index length = axes[0].size();
  const Index rest = placement->size / length;
  const Index width = values.cols();
  const Index most_places = std::max<Index>(kMostPartialSums / std::max(rest * width, length), 1);
  const std::vector<TargetBatch> batches = batches_of(axes[0], targets, most_places);
  Table result = Table::Zero(targets.rows(), width);

  for (Index j = 0; j < mixture.terms() && width > 0; ++j) {
    if (count_nonzero(target_scales.col(j)) == 0) continue;
    const Table on_grid = placement->scatter(scaled_table(mixture.scales.col(j), values));
    const auto correlations = [&](const Axis& axis, const Indices& rows) {
      return kernel_matrix(axis.part_of(mixture.kernels[j]), axis.points,
                           on_axis(axis, targets, rows), execution);
    };
    const double flops = 2 * real(count(batches) * on_grid.size() + targets.rows() * rest * width);
    execution.for_each(count(batches), flops, [&](Index b) {
      const TargetBatch& batch = batches[b];
      const Matrix partial = product(Matrix::Map(on_grid.data(), rest * width, length),
                                     correlations(axes[0], batch.examples));
      std::vector<Matrix> factors;
      for (Index f = 1; f < count(axes); ++f)
        factors.push_back(correlations(axes[f], batch.targets));
      for (Index k = 0; k < count(batch.targets); ++k) {
        const Index t = batch.targets[k];
        Vector weights = Vector::Constant(1, target_scales(t, j));
        for (const Matrix& factor : factors) weights = kron(weights, factor.col(k));
        multiply(Matrix::Map(&partial(0, batch.place_of[k]), width, rest), weights,
                 Matrix::Map(&result(t, 0), width, 1), 1, 1);
      }
    });
  }
  return result;
}

}  // namespace regimes::surface
