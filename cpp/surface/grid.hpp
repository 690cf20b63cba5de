#pragma once

#include "support/linalg.hpp"
#include "surface/bounds.hpp"
#include "surface/grid_system.hpp"

namespace regimes::surface {

/// One factor of a grid: one input, or several that vary together, as a site's coordinates do.
struct Axis {
  Axis(Indices own_inputs, ConstTableView points, Execution& execution)
      : inputs(std::move(own_inputs)), gram(points, execution) {}

  Kernel part_of(const Kernel& kernel) const {
    Kernel part;
    for (const Index d : inputs) part.push_back(kernel[d]);
    return part;
  }

  Indices inputs;
  KernelGram gram;
};

/// The first axis varies slowest.
struct Grid {
  Index inputs() const {
    Index total = 0;
    for (const Axis& axis : axes) total += count(axis.inputs);
    return total;
  }

  std::vector<Axis> axes;
  std::shared_ptr<const Placement> placement;
};

/// Woodbury's identity in each term's Kronecker eigenbasis, cut where the eigenvalues fall far
/// below the noise. It gives up if more than `largest_rank` remain. Each row must be one cell.
class KroneckerBackend final : public Likelihood {
 public:
  KroneckerBackend(Grid grid, Index largest_rank)
      : grid_(std::move(grid)), largest_rank_(largest_rank) {}

  Index rows() const override { return grid_.placement->cells.rows(); }
  Index inputs() const override { return grid_.inputs(); }
  double evaluate(const Mixture& mixture, MixtureGradient& gradient,
                  Execution& execution) const override;

  /// How many eigenvectors this mixture needs.
  Index rank(const Mixture& mixture, Execution& execution) const;

 private:
  Grid grid_;
  Index largest_rank_;
};

/// The paper's objective: the quadratic term by conjugate gradients, and a bound for the
/// log-determinant. Sorted scales multiply sorted eigenvalues, which makes that an approximation.
/// The noise must be constant.
std::unique_ptr<Likelihood> make_bound_likelihood(Grid grid, Bound bound, Index window);

}  // namespace regimes::surface
