#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"
#include "surface/grid_system.hpp"

namespace regimes::surface {
namespace {

constexpr Index kLargestRank = 300;
constexpr double kFactorEntries = 1e7;
/// Pivots stop once every row's unexplained variance is below this share of its noise.
constexpr double kNegligibleShare = 0.1;
/// The tables are narrow, so this many of their rows are taken as one.
constexpr Index kRowsAsOne = 64;

/// out = a + b diag(factors), where out may be a or b.
void add_scaled_columns(Table& out, const Table& a, const Table& b, const Vector& factors) {
  const Vector repeated = kron(Vector::Ones(kRowsAsOne), factors);
  Vector scaled(repeated.size());
  for (Index first = 0; first < out.size(); first += repeated.size()) {
    const Index size = std::min(repeated.size(), out.size() - first);
    set_product(scaled.head(size), 1, {b.data() + first, size}, repeated);
    set_sum({out.data() + first, size}, 1, {a.data() + first, size}, 1, scaled);
  }
}

Vector column_dots(const Table& a, const Table& b) {
  Matrix sums = Matrix::Zero(a.cols(), kRowsAsOne);
  for (Index first = 0; first < a.size(); first += sums.size()) {
    const Index size = std::min(sums.size(), a.size() - first);
    add_product({sums.data(), size}, 1, {a.data() + first, size}, {b.data() + first, size});
  }
  return row_sums(sums);
}

/// The length of a column, also where its square is out of range.
double column_length(const Table& a, Index c) {
  Vector column = a.col(c);
  if (column.size() == 0) return 0;
  const double largest = largest_magnitude(column);
  if (!(largest > 0 && largest < kInfinity)) return largest;
  column /= largest;
  return largest * norm_of(column);
}

/// The entries of kron(factors) in one column or, for a negative one, on the diagonal.
Vector kron_entries(const Kronecker& factors, Index column) {
  Vector entries = Vector::Ones(1);
  Index stride = kron_rows(factors);
  for (const Factor& factor : factors) {
    const Index n = factor.rows();
    const Index j = column / (stride /= n) % n;
    Vector own(n);
    for (Index i = 0; i < n; ++i) own[i] = factor(i, column < 0 ? i : j);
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
  for (Index c = 0; c < k; ++c) lengths[c] = std::max(column_length(b, c), kTiny);
  Table target = Table::Zero(b.rows(), k);
  add_scaled_columns(target, target, b, reciprocals_of(lengths));
  Solutions result{Table::Zero(b.rows(), k), 0, 0, true, {}, {}};
  result.steps.resize(k);
  result.updates.resize(k);
  Table r = target;
  Table direction = preconditioner(r);
  Vector rho = column_dots(r, direction);
  Vector step(k);
  Vector update(k);
  Indices active;
  for (Index c = 0; c < k; ++c) {
    if (rho[c] > 0) active.push_back(c);
  }
  const auto retire = [&](const Vector& values, double least) {
    const auto is_done = [&](Index c) { return !(values[c] > least); };
    active.erase(std::remove_if(active.begin(), active.end(), is_done), active.end());
  };

  for (; !active.empty() && result.iterations < max_iterations; ++result.iterations) {
    execution.poll();
    const Table image = system.multiply(direction, execution);
    const Vector curvature = column_dots(direction, image);
    retire(curvature, 0);
    step.setZero();
    for (const Index c : active) step[c] = rho[c] / curvature[c];
    add_scaled_columns(result.x, result.x, direction, step);
    add_scaled_columns(r, r, image, -1.0 * step);
    const Table z = preconditioner(r);
    const Vector next_rho = column_dots(r, z);
    update.setZero();
    for (const Index c : active) {
      update[c] = next_rho[c] / rho[c];
      result.steps[c].push_back(step[c]);
      result.updates[c].push_back(update[c]);
    }
    add_scaled_columns(direction, z, direction, update);
    rho = next_rho;
    retire(column_dots(r, r), square(tolerance));
    retire(rho, 0);
  }

  // The recursion's residual drifts from the true one, which cannot beat the product's rounding.
  r = target - system.multiply(result.x, execution);
  const Vector residuals = roots_of(column_dots(r, r));
  result.residual = all_finite(residuals) ? largest_of(residuals) : kInfinity;
  result.converged = active.empty() && result.residual <= std::max(2 * tolerance, 1e-8);
  add_scaled_columns(result.x, Table::Zero(b.rows(), k), result.x, lengths);
  return result;
}

}  // namespace

Preconditioner low_rank_preconditioner(const GridSystem& system, Execution& execution) {
  const Placement& placement = *system.placement;
  const Index n = system.rows();
  const Index most = std::min({n / 4, kLargestRank, static_cast<Index>(kFactorEntries / real(n))});
  Vector unexplained = Vector::Zero(n);
  for (Index j = 0; j < count(system.terms); ++j) {
    const ConstSlice scales = system.scales.col(j);
    add_product(unexplained, 1, entrywise(scales, scales),
                placement.gather(kron_entries(system.terms[j], -1)));
  }
  Vector noise(n);
  set_clamped(noise, system.noise, 1e-10 * largest_of(unexplained) + kTiny, kInfinity);
  Matrix factor = Matrix::Zero(n, most);
  Index rank = 0;
  Vector shares(n);
  for (; rank < most; ++rank) {
    set_quotient(shares, unexplained, noise);
    const Index i = place_of_largest(shares);
    if (!(shares[i] > kNegligibleShare)) break;
    execution.poll();
    const Slice column = factor.col(rank);
    subtract_earlier_columns(factor, rank, i);
    for (Index j = 0; j < count(system.terms); ++j) {
      Vector on_grid = Vector::Zero(placement.size);
      for (Index k = 0; k < placement.cells.cols(); ++k) {
        on_grid += placement.weights(i, k) * kron_entries(system.terms[j], placement.cells(i, k));
      }
      add_product(column, system.scales(i, j), system.scales.col(j), placement.gather(on_grid));
    }
    if (!(column[i] > unexplained[i] / 2)) break;
    set_scaled(column, 1 / std::sqrt(column[i]), column);
    add_product(unexplained, -1, column, column);
    unexplained[i] = 0;
  }

  // Woodbury: (D + L L')^-1 = D^-1/2 (I - U'U) D^-1/2, with U = chol(I + L' D^-1 L)^-1 L' D^-1/2.
  set_clamped(unexplained, unexplained, 0, kInfinity);
  noise += unexplained;
  const Vector root = reciprocals_of(roots_of(noise));
  Matrix u = scaled_rows(root, factor.leftCols(rank)).transpose();
  Matrix inner = product_nt(u, u);
  add_to_diagonal(inner, 1);
  require_of_data(cholesky(inner), "The system's entries are too large to work with.");
  solve_lower(inner, u);
  return [root, u](const Table& x) -> Table {
    Matrix scaled = scaled_table(root, x);
    multiply_tn(u, product(u, scaled), scaled, -1, 1);
    return scaled_table(root, scaled);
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
