#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "surface/grid_system.hpp"

namespace regimes::surface {
namespace {

constexpr Index kLargestRank = 300;
constexpr double kFactorEntries = 1e7;
/// Pivots stop once every row's unexplained variance is below this share of its noise.
constexpr double kNegligibleShare = 0.1;

Vector column_dots(const Table& a, const Table& b) {
  Vector sums = Vector::Zero(a.cols());
  if (a.cols() == 1) return Vector::Constant(1, a.col(0).dot(b.col(0)));
  for (Index i = 0; i < a.rows(); ++i) sums += a.row(i).cwiseProduct(b.row(i)).transpose();
  return sums;
}

/// The entries of kron(factors) in one column or, for a negative one, on the diagonal.
Vector kron_entries(const Kronecker& factors, Index column) {
  Vector entries = Vector::Ones(1);
  Index stride = kron_rows(factors);
  for (const Factor& factor : factors) {
    const Index n = factor.rows();
    const Index j = column / (stride /= n) % n;
    const Vector own =
        Vector::NullaryExpr(n, [&](Index i) { return factor(i, column < 0 ? i : j); });
    entries = kron(entries, own);
  }
  return entries;
}

Solutions solve_group(const GridSystem& system, const Preconditioner& preconditioner,
                      const Table& b, double tolerance, Index max_iterations,
                      Execution& execution) {
  const Index k = b.cols();
  // Each right-hand side is scaled to length one, which keeps squares in range.
  Vector lengths(k);
  for (Index c = 0; c < k; ++c) lengths[c] = std::max(Vector(b.col(c)).stableNorm(), kTiny);
  const Table target = b * lengths.cwiseInverse().asDiagonal();
  Solutions result{Table::Zero(b.rows(), k), 0, 0, true, {}, {}};
  result.steps.resize(k);
  result.updates.resize(k);
  Table r = target;
  Table direction = preconditioner(r);
  Vector rho = column_dots(r, direction);
  Vector step(k);
  Vector update(k);
  Eigen::Array<bool, Eigen::Dynamic, 1> active = rho.array() > 0;

  for (; active.any() && result.iterations < max_iterations; ++result.iterations) {
    execution.poll();
    const Table image = system.multiply(direction, execution);
    const Vector curvature = column_dots(direction, image);
    active = active && curvature.array() > 0;
    step = active.select(rho.cwiseQuotient(curvature), 0);
    result.x += direction * step.asDiagonal();
    r -= image * step.asDiagonal();
    const Table z = preconditioner(r);
    const Vector next_rho = column_dots(r, z);
    update = active.select(next_rho.cwiseQuotient(rho), 0);
    for (Index c = 0; c < k; ++c) {
      if (active[c]) {
        result.steps[c].push_back(step[c]);
        result.updates[c].push_back(update[c]);
      }
    }
    direction = z + direction * update.asDiagonal();
    rho = next_rho;
    active = active && column_dots(r, r).array() > square(tolerance) && rho.array() > 0;
  }

  // The recursion's residual drifts from the true one, which cannot beat the product's rounding.
  r = target - system.multiply(result.x, execution);
  const Vector residuals = column_dots(r, r).cwiseSqrt();
  result.residual = residuals.allFinite() ? residuals.maxCoeff() : kInfinity;
  result.converged = !active.any() && result.residual <= std::max(2 * tolerance, 1e-8);
  result.x = result.x * lengths.asDiagonal();
  return result;
}

}  // namespace

Preconditioner low_rank_preconditioner(const GridSystem& system, Execution& execution) {
  const Placement& placement = *system.placement;
  const Index n = system.rows();
  const Index most = std::min({n / 4, kLargestRank, static_cast<Index>(kFactorEntries / real(n))});
  Vector unexplained = Vector::Zero(n);
  for (Index j = 0; j < count(system.terms); ++j) {
    unexplained += system.scales.col(j).cwiseAbs2().cwiseProduct(
        placement.gather(kron_entries(system.terms[j], -1)).col(0));
  }
  const Vector noise = system.noise.cwiseMax(1e-10 * unexplained.maxCoeff() + kTiny);
  Matrix factor = Matrix::Zero(n, most);
  Index rank = 0;
  for (Index i = 0;
       rank < most && unexplained.cwiseQuotient(noise).maxCoeff(&i) > kNegligibleShare;) {
    execution.poll();
    Vector column = -factor.leftCols(rank) * factor.row(i).head(rank).transpose();
    for (Index j = 0; j < count(system.terms); ++j) {
      Vector on_grid = Vector::Zero(placement.size);
      for (Index k = 0; k < placement.cells.cols(); ++k) {
        on_grid += placement.weights(i, k) * kron_entries(system.terms[j], placement.cells(i, k));
      }
      column +=
          system.scales(i, j) * system.scales.col(j).cwiseProduct(placement.gather(on_grid).col(0));
    }
    if (!(column[i] > unexplained[i] / 2)) break;
    factor.col(rank) = column / std::sqrt(column[i]);
    unexplained -= factor.col(rank++).cwiseAbs2();
    unexplained[i] = 0;
  }

  // Woodbury: (D + L L')^-1 = D^-1/2 (I - U'U) D^-1/2, with U = chol(I + L' D^-1 L)^-1 L' D^-1/2.
  const Vector root = (noise + unexplained.cwiseMax(0)).cwiseSqrt().cwiseInverse();
  Matrix u = (root.asDiagonal() * factor.leftCols(rank)).transpose();
  Matrix inner = product_nt(u, u) + Matrix::Identity(rank, rank);
  require_of_data(cholesky(inner), "The system's entries are too large to work with.");
  solve_lower(inner, u);
  return [root, u](const Table& x) -> Table {
    Matrix scaled = root.asDiagonal() * x;
    multiply_tn(u, product(u, scaled), scaled, -1, 1);
    return root.asDiagonal() * scaled;
  };
}

Solutions conjugate_gradients(const GridSystem& system, const Preconditioner& preconditioner,
                              ConstTableView b, double tolerance, Index max_iterations,
                              Execution& execution) {
  const Index width = b.cols() <= 8 ? 4 : 8;
  const Index groups = (b.cols() + width - 1) / width;
  std::vector<Solutions> parts(groups);
  execution.for_each(groups, 1e4 * real(b.size()), [&](Index g) {
    const Table columns = b.middleCols(g * width, std::min(width, b.cols() - g * width));
    parts[g] = solve_group(system, preconditioner, columns, tolerance, max_iterations, execution);
  });
  Solutions all{Table(b.rows(), b.cols()), 0, 0, true, {}, {}};
  for (Index g = 0; g < groups; ++g) {
    all.x.middleCols(g * width, parts[g].x.cols()) = parts[g].x;
    all.iterations = std::max(all.iterations, parts[g].iterations);
    all.residual = std::max(all.residual, parts[g].residual);
    all.converged = all.converged && parts[g].converged;
    all.steps.insert(all.steps.end(), parts[g].steps.begin(), parts[g].steps.end());
    all.updates.insert(all.updates.end(), parts[g].updates.begin(), parts[g].updates.end());
  }
  return all;
}

}  // namespace regimes::surface
