#pragma once

#include "surface/backends/vecchia.hpp"
#include "surface/bounds.hpp"
#include "surface/grid.hpp"

namespace regimes::surface {

/// Structured kernel interpolation: each row is a weighted sum of a grid's cells, and on a true
/// grid just one. The posterior is by conjugate gradients on Kronecker products, preconditioned by
/// Vecchia's factor. The likelihood is Vecchia's; the two back ends below have their own.
class SkiBackend : public Backend {
 public:
  SkiBackend(Grid grid, const VecchiaBackend& vecchia)
      : Backend(vecchia.points()), grid_(std::move(grid)), vecchia_(vecchia) {}

  double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                        Execution& execution) const override {
    return vecchia_.log_likelihood(mixture, gradient, execution);
  }
  std::unique_ptr<Posterior> posterior(std::shared_ptr<const Mixture> mixture,
                                       Execution& execution) const final;

 protected:
  Grid grid_;

 private:
  VecchiaBackend vecchia_;
};

/// Woodbury's identity in each term's Kronecker eigenbasis, cut where the eigenvalues fall far
/// below the noise. It gives up if more than `largest_rank` remain. Each row must be one cell.
class KroneckerBackend final : public SkiBackend {
 public:
  KroneckerBackend(Grid grid, const VecchiaBackend& vecchia, Index largest_rank)
      : SkiBackend(std::move(grid), vecchia), largest_rank_(largest_rank) {}

  double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                        Execution& execution) const override;
  /// How many eigenvectors this mixture needs.
  Index rank(const Mixture& mixture, Execution& execution) const;

 private:
  Index largest_rank_;
};

/// The paper's objective: the quadratic term by conjugate gradients, and a bound for the
/// log-determinant. Sorted scales multiply sorted eigenvalues, which makes that an approximation.
/// The noise must be constant.
class BoundBackend final : public SkiBackend {
 public:
  BoundBackend(Grid grid, const VecchiaBackend& vecchia, Bound bound, Index window)
      : SkiBackend(std::move(grid), vecchia), bound_(bound), window_(window) {}

  double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                        Execution& execution) const override;

 private:
  Bound bound_;
  Index window_;
};

}  // namespace regimes::surface
