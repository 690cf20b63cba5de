// With Phi = [diag(scales_j) Psi_j], where Psi_j Psi_j' is term j's truncated kernel, the
// covariance is N + Phi Phi' and all follows from M = I + Phi' N^-1 Phi. A column of Psi_j is a
// vector along the first axis times one over the other axes, so sums over the grid split into two
// small products and Phi is never formed.

#include <algorithm>
#include <cmath>
#include <map>

#include "support/blocked.hpp"
#include "support/linalg.hpp"
#include "surface/backends/ski.hpp"

namespace regimes::surface {
namespace {

/// An eigenvector is dropped if its variance is below this share of the noise.
constexpr double kCutoff = 1e-4;
constexpr double kMostEntries = 1e8;

/// Eigenvectors scaled by the roots of their eigenvalues, the largest first.
struct AxisBasis {
  Vector values;
  Matrix vectors;
};

struct TermBasis {
  std::vector<AxisBasis> axes;
  std::vector<Indices> kept;  // for each column of Psi, its eigenvector on every axis
  Matrix first, rest;         // the distinct factors of those columns
  Indices in_first, in_rest;
  Index offset = 0;

  Index rank() const { return count(kept); }
};

/// Lists the products of eigenvalues above `least`, stopping past `most` of them.
void enumerate(TermBasis& basis, Indices& prefix, double value, double least, Index most) {
  const Index axis = count(prefix);
  if (axis == count(basis.axes)) return basis.kept.push_back(prefix);
  double later = 1;
  for (Index f = axis + 1; f < count(basis.axes); ++f) later *= basis.axes[f].values[0];
  const Vector& values = basis.axes[axis].values;
  for (Index k = 0; k < values.size() && basis.rank() <= most; ++k) {
    if (k > 0 && (value * values[k] * later <= least || values[k] <= 1e-15 * values[0])) break;
    prefix.push_back(k);
    enumerate(basis, prefix, value * values[k], least, most);
    prefix.pop_back();
  }
}

std::vector<TermBasis> truncate(const Grid& grid, const Mixture& mixture, Index most,
                                Execution& execution) {
  const Index axes = count(grid.axes);
  std::vector<TermBasis> bases(mixture.terms());
  for (TermBasis& basis : bases) basis.axes.resize(axes);
  execution.for_each(
      mixture.terms() * axes, 30 * std::pow(real(grid.axes[0].size()), 3), [&](Index task) {
        const Axis& axis = grid.axes[task % axes];
        const Spectrum spectrum = symmetric_spectrum(
            axis.gram(execution).matrix(axis.part_of(mixture.kernels[task / axes]), execution));
        AxisBasis& basis = bases[task / axes].axes[task % axes];
        const Index n = axis.size();
        basis = {Vector(n), Matrix(n, n)};
        for (Index k = 0; k < n; ++k) {
          basis.values[k] = std::max(spectrum.values[n - 1 - k], 0.0);
          set_scaled(basis.vectors.col(k), std::sqrt(basis.values[k]),
                     spectrum.vectors.col(n - 1 - k));
        }
      });
  const double repeats = std::max(real(mixture.noise.size()) / real(grid.placement->size), 1.0);
  for (Index j = 0, offset = 0; j < mixture.terms(); offset += bases[j++].rank()) {
    const double strongest = repeats * largest_square_over(mixture.scales.col(j), mixture.noise);
    Indices prefix;
    enumerate(bases[j], prefix, strongest, kCutoff, most);
    bases[j].offset = offset;
  }
  return bases;
}

/// The total rank, or more than `most` if the products of the factors would not fit in memory.
Index affordable_rank(const Grid& grid, const std::vector<TermBasis>& bases, Index most) {
  const Index length = grid.axes[0].size();
  Index first = 0;
  Index rest = 0;
  for (const TermBasis& basis : bases) {
    first += basis.kept.back()[0] + 1;
    for (const Indices& column : basis.kept) rest += column[0] == 0;
  }
  const double entries =
      real(length * first * first + grid.placement->size / length * rest * rest) +
      square(real(first * rest));
  return entries > kMostEntries ? most + 1 : bases.back().offset + bases.back().rank();
}

void split_factors(TermBasis& basis, Index rest_size) {
  std::map<Indices, Index> distinct;
  for (const Indices& column : basis.kept) {
    basis.in_first.push_back(column[0]);
    basis.in_rest.push_back(
        distinct.try_emplace(Indices(column.begin() + 1, column.end()), count(distinct))
            .first->second);
  }
  basis.first = basis.axes[0].vectors.leftCols(basis.in_first.back() + 1);
  basis.rest.resize(rest_size, count(distinct));
  for (const auto& [numbers, column] : distinct) {
    Vector entries = Vector::Ones(1);
    for (Index f = 0; f < count(numbers); ++f) {
      entries = kron(entries, basis.axes[f + 1].vectors.col(numbers[f]));
    }
    basis.rest.col(column) = entries;
  }
}

/// Elementwise products of a column of `a` and one of `b`; each pair once if they are the same.
struct ColumnProducts {
  ColumnProducts(const Matrix& a, const Matrix& b) : symmetric(&a == &b), width(a.cols()) {
    values.resize(a.rows(), symmetric ? width * (width + 1) / 2 : width * b.cols());
    for (Index l = 0; l < b.cols(); ++l) {
      for (Index k = symmetric ? l : 0; k < width; ++k)
        set_product(values.col(of(k, l)), 1, a.col(k), b.col(l));
    }
  }

  Index of(Index k, Index l) const {
    if (!symmetric) return l * width + k;
    const Index high = std::max(k, l);
    return high * (high + 1) / 2 + std::min(k, l);
  }

  bool symmetric;
  Index width;
  Matrix values;
};

/// The linear map from weights w on the grid to Psi_a' diag(w) Psi_b, and its adjoint.
struct TermPair {
  TermPair(const TermBasis& left, const TermBasis& right)
      : a(left), b(right), first(a.first, b.first), rest(a.rest, b.rest) {}

  template <class Visit>
  void each_entry(Visit visit) const {
    for (Index l = 0; l < b.rank(); ++l) {
      for (Index k = &a == &b ? l : 0; k < a.rank(); ++k) {
        visit(a.offset + k, b.offset + l, rest.of(a.in_rest[k], b.in_rest[l]),
              first.of(a.in_first[k], b.in_first[l]));
      }
    }
  }

  void fill(ConstMatrixView weights, Matrix& gram) const {
    const Matrix sums = product(product_tn(rest.values, weights), first.values);
    each_entry([&](Index k, Index l, Index r, Index f) { gram(k, l) = sums(r, f); });
  }

  /// At each cell, the pair's share of psi' inverse psi: both triangles, if the terms are the same.
  Matrix diagonal(const Matrix& inverse) const {
    Matrix sums = Matrix::Zero(rest.values.cols(), first.values.cols());
    each_entry([&](Index k, Index l, Index r, Index f) {
      sums(r, f) += (&a == &b && k != l ? 2 : 1) * inverse(k, l);
    });
    return product(rest.values, product_nt(sums, first.values));
  }

  const TermBasis &a, &b;
  ColumnProducts first, rest;
};

/// The derivative in Psi's own coordinates is (beta beta' - I + M^-1) / 2. A change in one axis's
/// kernel couples only columns that agree on all other axes.
void backpropagate_kernel(const Grid& grid, const TermBasis& basis, const Kernel& kernel,
                          const Vector& beta, const Matrix& inverse, VectorView gradient,
                          Execution& execution) {
  for (Index f = 0; f < count(grid.axes); ++f) {
    std::map<Indices, Indices> fibres;
    Index used = 0;
    for (Index k = 0; k < basis.rank(); ++k) {
      Indices others = basis.kept[k];
      used = std::max(used, others[f] + 1);
      others[f] = 0;
      fibres[others].push_back(k);
    }
    Matrix inner = Matrix::Zero(used, used);
    for (const auto& [others, columns] : fibres) {
      for (const Index k : columns) {
        for (const Index l : columns) {
          const Index p = basis.offset + k;
          const Index q = basis.offset + l;
          inner(basis.kept[k][f], basis.kept[l][f]) +=
              (beta[p] * beta[q] - (k == l) + inverse(p, q)) / 2;
        }
      }
    }
    const AxisBasis& own = basis.axes[f];
    const Matrix dual =
        scaled_columns(own.vectors.leftCols(used), reciprocals_of(own.values.head(used)));
    const Axis& axis = grid.axes[f];
    axis.gram(execution).backpropagate(axis.part_of(kernel), product_nt(product(dual, inner), dual),
                                       gradient, execution);
  }
}

}  // namespace

Index KroneckerBackend::rank(const Mixture& mixture, Execution& execution) const {
  return affordable_rank(grid_, truncate(grid_, mixture, largest_rank_, execution), largest_rank_);
}

double KroneckerBackend::log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                                        Execution& execution) const {
  std::vector<TermBasis> bases = truncate(grid_, mixture, largest_rank_, execution);
  const Index rank = affordable_rank(grid_, bases, largest_rank_);
  const Index terms = mixture.terms();
  if (rank > largest_rank_) return -kInfinity;
  const Placement& placement = *grid_.placement;
  const Index length = grid_.axes[0].size();
  const Index rest_size = placement.size / length;
  const auto on_grid = [&](const Vector& by_row) -> Matrix {
    const Table by_cell = placement.scatter(by_row);
    return Matrix::Map(by_cell.data(), rest_size, length);
  };
  const auto on_rows = [&](const Matrix& by_cell) -> Vector {
    return placement.gather(Matrix::Map(by_cell.data(), by_cell.size(), 1)).col(0);
  };
  const Vector precision = reciprocals_of(mixture.noise);
  const Matrix weighted = scaled_rows(precision, mixture.scales);

  std::vector<TermPair> pairs;
  std::vector<std::pair<Index, Index>> names;
  Vector beta(rank);
  for (Index j = 0; j < terms; ++j) {
    TermBasis& basis = bases[j];
    split_factors(basis, rest_size);
    for (Index l = 0; l <= j; ++l) {
      pairs.emplace_back(basis, bases[l]);
      names.emplace_back(j, l);
    }
    const Matrix sums =
        product(product_tn(basis.rest, on_grid(entrywise(weighted.col(j), mixture.residuals))),
                basis.first);
    for (Index k = 0; k < basis.rank(); ++k)
      beta[basis.offset + k] = sums(basis.in_rest[k], basis.in_first[k]);
  }
  Matrix inner = Matrix::Zero(rank, rank);
  const double pair_flops = real(rank * rank * length);
  execution.for_each(count(pairs), pair_flops, [&](Index p) {
    const auto [j, l] = names[p];
    pairs[p].fill(on_grid(entrywise(weighted.col(j), mixture.scales.col(l))), inner);
  });
  add_to_diagonal(inner, 1);
  if (!blocked_cholesky(inner, execution)) return -kInfinity;
  solve_cholesky(inner, beta);

  Matrix latent(rows(), terms);
  for (Index j = 0; j < terms; ++j) {
    const TermBasis& basis = bases[j];
    Matrix weights = Matrix::Zero(basis.rest.cols(), basis.first.cols());
    for (Index k = 0; k < basis.rank(); ++k)
      weights(basis.in_rest[k], basis.in_first[k]) = beta[basis.offset + k];
    latent.col(j) = on_rows(product_nt(product(basis.rest, weights), basis.first));
  }
  Vector errors = mixture.residuals;
  for (Index j = 0; j < terms; ++j) add_product(errors, -1, latent.col(j), mixture.scales.col(j));
  const Vector alpha = entrywise(precision, errors);
  const double value =
      gaussian_log_density(dot(errors, alpha) + squared_norm(beta),
                           cholesky_logdet(inner) + sum_of_logs(mixture.noise), rows());

  const Matrix inverse = inverse_from_cholesky(inner, execution);
  Matrix leverage(rows(), count(pairs));
  execution.for_each(count(pairs), pair_flops,
                     [&](Index p) { leverage.col(p) = on_rows(pairs[p].diagonal(inverse)); });
  gradient.residuals() -= alpha;
  Vector on_noise = -0.5 * precision;
  add_product(on_noise, 0.5, alpha, alpha);
  for (Index p = 0; p < count(pairs); ++p) {
    const auto [j, l] = names[p];
    const Vector through = entrywise(leverage.col(p), weighted.col(l));
    gradient.scales(j) -= through;
    if (j != l) gradient.scales(l) -= entrywise(leverage.col(p), weighted.col(j));
    add_product(on_noise, j == l ? 0.5 : 1, through, weighted.col(j));
  }
  gradient.noise() += on_noise;
  for (Index j = 0; j < terms; ++j) {
    gradient.scales(j) += entrywise(alpha, latent.col(j));
    backpropagate_kernel(grid_, bases[j], mixture.kernels[j], beta, inverse, gradient.kernels,
                         execution);
  }
  return value;
}

}  // namespace regimes::surface
