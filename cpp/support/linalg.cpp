#include "support/linalg.hpp"

#include <algorithm>
#include <cmath>

#include "support/matrices.hpp"

namespace regimes {
namespace {

/// A column is dependent once the others explain all but this share of its squared norm.
constexpr double kRankTolerance = 1e-13;

/// Cholesky's method updates so many columns by one matrix product.
constexpr Index kCholeskyPanel = 32;
/// LAPACK's limit on the QR steps for each eigenvalue.
constexpr Index kMaxStepsPerValue = 30;

/// Column j of a, from row `first` down.
Slice below(MatrixView a, Index first, Index j) {
  return {a.data() + j * a.outerStride() + first, a.rows() - first};
}

/// Finds the reflection I - tau v v' that takes x to a multiple of its first axis, and returns that
/// multiple. x becomes v, whose first entry is one.
double make_reflection(Slice x, double& tau) {
  const Slice rest = x.tail(x.size - 1);
  const double first = x[0];
  const double squares = squared_norm(rest);
  x[0] = 1;
  tau = 0;
  if (squares <= kTiny) return first;
  const double image = (first >= 0 ? -1 : 1) * std::sqrt(square(first) + squares);
  set_scaled(rest, 1 / (first - image), rest);
  tau = (image - first) / image;
  return image;
}

/// x <- (I - tau v v') x.
void reflect(ConstSlice v, double tau, Slice x) { add_scaled(x, -tau * dot(v, x), v); }

/// The first `columns` of the product of the reflections that are stored in `packed`, reflection k
/// in column k from row k + shift down.
Matrix reflections(MatrixView packed, const Vector& taus, Index shift, Index columns) {
  Matrix q = identity(packed.rows(), columns);
  for (Index k = taus.size() - 1; k >= 0; --k) {
    const Index first = k + shift;
    const Slice v = below(packed, first, k);
    for (Index j = first; j < columns; ++j) reflect(v, taus[k], {&q(first, j), v.size});
  }
  return q;
}

/// Reflects the symmetric matrix in a's lower triangle to a tridiagonal one, and returns its
/// subdiagonal. The diagonal stays in a, above the reflections.
Vector tridiagonalize(Matrix& a, Vector& taus) {
  const Index n = a.rows();
  Vector subdiagonal(n - 1);
  Vector buffer(n);
  for (Index k = 0; k + 1 < n; ++k) {
    const Index size = n - k - 1;
    const auto column = [&](Index j) { return Slice(&a(k + 1 + j, k + 1 + j), size - j); };
    const Slice v = below(a, k + 1, k);
    const Slice w(buffer.data(), size);
    subdiagonal[k] = make_reflection(v, taus[k]);
    // With w = tau a v less its part along v, reflecting both sides takes away v w' + w v'.
    buffer.setZero();
    for (Index j = 0; j < size; ++j) {
      const Index rest = size - j - 1;
      w[j] += taus[k] * dot(column(j), v.tail(size - j));
      add_scaled(w.tail(rest), taus[k] * v[j], column(j).tail(rest));
    }
    add_scaled(w, -taus[k] / 2 * dot(w, v), v);
    for (Index j = 0; j < size; ++j)
      add_sum(column(j), -w[j], v.tail(size - j), -v[j], w.tail(size - j));
  }
  return subdiagonal;
}

/// One implicit QR step with Wilkinson's shift, on rows `first` to `last` of the tridiagonal matrix
/// with diagonal d and subdiagonal e (Golub and Van Loan, section 8.3). `vectors` turns with it.
void qr_step(Slice d, Slice e, Index first, Index last, Matrix& vectors) {
  const double half_gap = (d[last - 1] - d[last]) / 2;
  const double coupling = e[last - 1];
  const double root = std::copysign(std::sqrt(square(half_gap) + square(coupling)), half_gap);
  const double shift = d[last] - coupling * (coupling / (half_gap + root));
  double x = d[first] - shift;
  double bulge = e[first];
  for (Index k = first; k < last && bulge != 0; ++k) {
    // The matrix is scaled to about one, so only underflow needs the slow, careful length.
    const double squares = square(x) + square(bulge);
    const double length = squares > 1e-280 ? std::sqrt(squares) : std::hypot(x, bulge);
    const double c = x / length;
    const double s = bulge / length;
    if (k > first) e[k - 1] = length;
    const double mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k];
    d[k] += s * mixed;
    d[k + 1] -= s * mixed;
    x = e[k] = c * mixed - e[k];
    if (k + 1 < last) {
      bulge = s * e[k + 1];
      e[k + 1] *= c;
    }
    rotate(vectors.col(k), vectors.col(k + 1), c, s);
  }
}

/// Turns the tridiagonal matrix with diagonal `values` and subdiagonal e into a diagonal one.
void diagonalize(Spectrum& spectrum, Slice e) {
  const Slice d = spectrum.values;
  // Errors are relative to the whole matrix, so small eigenvalues may be left less exact.
  const auto splits = [&](Index k) {
    const double size = std::abs(d[k]) + std::abs(d[k + 1]);
    if (square(e[k]) <= square(kEpsilon) * size + kTiny) e[k] = 0;
    return e[k] == 0;
  };
  Index steps = 0;
  for (Index last = d.size - 1; last > 0 && steps < kMaxStepsPerValue * d.size;) {
    Index first = last;
    while (first > 0 && !splits(first - 1)) --first;
    if (first == last) {
      --last;
    } else {
      qr_step(d, e, first, last, spectrum.vectors);
      ++steps;
    }
  }
}

}  // namespace

Matrix product(ConstMatrixView a, ConstMatrixView b) {
  Matrix c(a.rows(), b.cols());
  multiply(a, b, c);
  return c;
}

Matrix product_tn(ConstMatrixView a, ConstMatrixView b) {
  Matrix c(a.cols(), b.cols());
  multiply_tn(a, b, c);
  return c;
}

Matrix product_nt(ConstMatrixView a, ConstMatrixView b) {
  Matrix c(a.rows(), b.rows());
  multiply_nt(a, b, c);
  return c;
}

Vector matvec(ConstMatrixView a, ConstSlice x) {
  Vector y = Vector::Zero(a.rows());
  add_columns(y, 1, a, x);
  return y;
}

void add_outer(MatrixView a, double factor, ConstSlice u, ConstSlice v) {
  for (Index j = 0; j < a.cols(); ++j) add_scaled(a.col(j), factor * v[j], u);
}

Vector kron(const Vector& a, ConstVectorView b) {
  Vector result(a.size() * b.size());
  for (Index i = 0; i < a.size(); ++i) set_scaled(result.segment(i * b.size(), b.size()), a[i], b);
  return result;
}

bool has_finite_sum(ConstMatrixView a) {
  if (a.outerStride() == a.rows()) return std::isfinite(sum_of({a.data(), a.size()}));
  return std::isfinite(sum_of(row_sums(a)));
}

void symmetrize(MatrixView a) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) a(i, j) = a(j, i) = 0.5 * (a(i, j) + a(j, i));
  }
}

bool cholesky(MatrixView a) {
  const Index n = a.rows();
  for (Index first = 0; first < n; first += kCholeskyPanel) {
    const Index width = std::min(kCholeskyPanel, n - first);
    MatrixView panel = a.block(first, first, n - first, width);
    if (first > 0) {
      // By way of a copy, which spares the upper triangle.
      Matrix update =
          product_nt(a.block(first, 0, n - first, first), a.block(first, 0, width, first));
      for (Index k = 0; k < width; ++k) add_scaled(below(panel, k, k), -1, below(update, k, k));
    }
    for (Index k = 0; k < width; ++k) {
      subtract_earlier_columns(panel, k, k, k);
      const Slice column = below(panel, k, k);
      if (!(column[0] > 0 && column[0] < kInfinity)) return false;
      const double root = std::sqrt(column[0]);
      set_scaled(column, 1 / root, column);
      column[0] = root;
    }
  }
  return true;
}

void solve_cholesky(ConstMatrixView factor, MatrixView b) {
  solve_lower(factor, b);
  solve_upper(factor, b);
}

double cholesky_logdet(ConstMatrixView factor) { return 2 * sum_of_logs(diagonal_of(factor)); }

ThinQr thin_qr(Matrix a) {
  const Index d = a.cols();
  Vector taus(d);
  Matrix triangle = Matrix::Zero(d, d);
  for (Index k = 0; k < d; ++k) {
    const Slice v = below(a, k, k);
    triangle(k, k) = make_reflection(v, taus[k]);
    for (Index j = k + 1; j < d; ++j) {
      reflect(v, taus[k], {&a(k, j), v.size});
      triangle(k, j) = a(k, j);
    }
  }
  return {reflections(a, taus, 0, d), triangle};
}

Spectrum symmetric_spectrum(ConstMatrixView a) {
  const Index n = a.rows();
  if (n == 0) return {};
  Matrix packed = a;
  for (Index j = 1; j < n; ++j) std::fill_n(&packed(0, j), j, 0.0);
  const double scale = std::max(largest_magnitude(packed), kTiny);
  packed /= scale;
  Vector taus(n - 1);
  Vector subdiagonal = tridiagonalize(packed, taus);
  Spectrum spectrum{diagonal_of(packed), reflections(packed, taus, 1, n)};
  diagonalize(spectrum, subdiagonal);
  double* values = spectrum.values.data();
  for (Index k = 0; k < n; ++k) {
    const Index least = std::min_element(values + k, values + n) - values;
    if (least == k) continue;
    std::swap(values[k], values[least]);
    std::swap_ranges(&spectrum.vectors(0, k), &spectrum.vectors(0, k) + n,
                     &spectrum.vectors(0, least));
  }
  spectrum.values *= scale;
  return spectrum;
}

SemidefiniteSolver::SemidefiniteSolver(ConstMatrixView a) {
  const Index n = a.rows();
  Vector unexplained = diagonal_of(a);
  Vector inverse_diagonal(n);
  for (Index i = 0; i < n; ++i) inverse_diagonal[i] = a(i, i) > kTiny ? 1 / a(i, i) : 0;
  Vector shares(n);
  Matrix columns(n, n);
  for (Index k = 0; k < n; ++k) {
    set_product(shares, 1, unexplained, inverse_diagonal);
    const Index pivot = place_of_largest(shares);
    if (!(shares[pivot] > kRankTolerance)) break;
    columns.col(k) = a.col(pivot);
    subtract_earlier_columns(columns, k, pivot);
    columns.col(k) /= std::sqrt(unexplained[pivot]);
    add_product(unexplained, -1, columns.col(k), columns.col(k));
    unexplained[pivot] = 0;
    pivots_.push_back(pivot);
  }
  factor_ = rows_at(columns.leftCols(rank()), pivots_);
}

Matrix SemidefiniteSolver::solve(ConstMatrixView b) const {
  Matrix x = Matrix::Zero(b.rows(), b.cols());
  if (rank() == 0) return x;
  Matrix reduced = rows_at(b, pivots_);
  solve_cholesky(factor_, reduced);
  set_rows(x, pivots_, reduced);
  return x;
}

}  // namespace regimes
