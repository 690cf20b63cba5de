#include "support/linalg.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <cmath>

namespace regimes {
namespace {

/// A column is dependent once the others explain all but this share of its squared norm.
constexpr double kRankTolerance = 1e-13;

template <class Left, class Right>
void accumulate(const Left& a, const Right& b, MatrixView c, double alpha, double beta) {
  if (beta == 0) {
    c.setZero();
  } else if (beta != 1) {
    c *= beta;
  }
  c.noalias() += alpha * a * b;
}

/// a <- (I - tau v v') a, for v = [1; essential]. Eigen's own products of reflections bring in its
/// blocked triangular kernels, which are slow to compile and idle at our sizes.
void reflect(const Eigen::Map<const Vector>& essential, double tau, MatrixView a) {
  for (Index j = 0; j < a.cols(); ++j) {
    auto rest = Vector::Map(a.col(j).data() + 1, essential.size());
    const double overlap = tau * (a(0, j) + essential.dot(rest));
    a(0, j) -= overlap;
    rest -= overlap * essential;
  }
}

/// The first `columns` of the product of the reflections that are stored in `packed`, reflection k
/// in column k below row k + shift.
Matrix reflections(const Matrix& packed, const Vector& taus, Index shift, Index columns) {
  const Index n = packed.rows();
  Matrix q = Matrix::Identity(n, columns);
  for (Index k = taus.size() - 1; k >= 0; --k) {
    const Index first = k + shift;
    reflect({packed.col(k).data() + first + 1, n - first - 1}, taus[k],
            q.bottomRightCorner(n - first, columns - first));
  }
  return q;
}

}  // namespace

const char* instruction_set() {
#if defined(EIGEN_VECTORIZE_AVX2)
  return "avx2";
#elif defined(EIGEN_VECTORIZE_NEON)
  return "neon";
#else
  return "baseline";
#endif
}

void multiply(ConstMatrixView a, ConstMatrixView b, MatrixView c, double alpha, double beta) {
  accumulate(a, b, c, alpha, beta);
}

void multiply_tn(ConstMatrixView a, ConstMatrixView b, MatrixView c, double alpha, double beta) {
  accumulate(a.transpose(), b, c, alpha, beta);
}

void multiply_nt(ConstMatrixView a, ConstMatrixView b, MatrixView c, double alpha, double beta) {
  accumulate(a, b.transpose(), c, alpha, beta);
}

void multiply_tt(ConstMatrixView a, ConstMatrixView b, MatrixView c) {
  accumulate(a.transpose(), b.transpose(), c, 1, 0);
}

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

Vector kron(const Vector& a, ConstVectorView b) {
  Vector result(a.size() * b.size());
  for (Index i = 0; i < a.size(); ++i) result.segment(i * b.size(), b.size()) = a[i] * b;
  return result;
}

bool has_finite_sum(ConstMatrixView a) { return std::isfinite(a.sum()); }

void symmetrize(MatrixView a) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) a(i, j) = a(j, i) = 0.5 * (a(i, j) + a(j, i));
  }
}

bool cholesky(MatrixView a) {
  const Eigen::LLT<MatrixView> in_place(a);
  // Eigen reports success on NaN.
  return in_place.info() == Eigen::Success && a.diagonal().allFinite();
}

void solve_lower(ConstMatrixView factor, MatrixView b) {
  if (b.cols() == 1) {
    factor.triangularView<Eigen::Lower>().solveInPlace(b.col(0));
  } else if (b.size() > 0) {
    factor.triangularView<Eigen::Lower>().solveInPlace(b);
  }
}

void solve_upper(ConstMatrixView factor, MatrixView b) {
  if (b.cols() == 1) {
    factor.transpose().triangularView<Eigen::Upper>().solveInPlace(b.col(0));
  } else if (b.size() > 0) {
    factor.transpose().triangularView<Eigen::Upper>().solveInPlace(b);
  }
}

void solve_cholesky(ConstMatrixView factor, MatrixView b) {
  solve_lower(factor, b);
  solve_upper(factor, b);
}

double cholesky_logdet(ConstMatrixView factor) { return 2 * factor.diagonal().array().log().sum(); }

ThinQr thin_qr(Matrix a) {
  const Index n = a.rows();
  const Index d = a.cols();
  Vector taus(d);
  Matrix triangle = Matrix::Zero(d, d);
  for (Index k = 0; k < d; ++k) {
    Vector::Map(&a(k, k), n - k).makeHouseholderInPlace(taus[k], triangle(k, k));
    reflect({&a(k, k) + 1, n - k - 1}, taus[k], a.bottomRightCorner(n - k, d - k - 1));
    for (Index j = k + 1; j < d; ++j) triangle(k, j) = a(k, j);
  }
  return {reflections(a, taus, 0, d), triangle};
}

/// The steps of Eigen's SelfAdjointEigenSolver, with the reflections multiplied out as above.
Spectrum symmetric_spectrum(ConstMatrixView a) {
  constexpr Index kMaxSweepsPerValue = 30;  // LAPACK's limit
  const Index n = a.rows();
  if (n == 0) return {};
  Matrix packed = a.triangularView<Eigen::Lower>();
  const double scale = std::max(packed.cwiseAbs().maxCoeff(), kTiny);
  packed /= scale;
  Vector taus(n - 1);
  Eigen::internal::tridiagonalization_inplace(packed, taus);
  Spectrum spectrum{packed.diagonal(), reflections(packed, taus, 1, n)};
  Vector subdiagonal(n - 1);
  for (Index k = 0; k + 1 < n; ++k) subdiagonal[k] = packed(k + 1, k);
  Eigen::internal::computeFromTridiagonal_impl(spectrum.values, subdiagonal, kMaxSweepsPerValue,
                                               true, spectrum.vectors);
  spectrum.values *= scale;
  return spectrum;
}

SemidefiniteSolver::SemidefiniteSolver(ConstMatrixView a) {
  const Index n = a.rows();
  const Vector inverse_diagonal =
      (a.diagonal().array() > kTiny).select(a.diagonal().cwiseInverse(), 0);
  Vector unexplained = a.diagonal();
  Matrix columns(n, n);
  for (Index k = 0; k < n; ++k) {
    Index pivot = 0;
    if (!(unexplained.cwiseProduct(inverse_diagonal).maxCoeff(&pivot) > kRankTolerance)) break;
    columns.col(k) = a.col(pivot);
    columns.col(k).noalias() -= columns.leftCols(k) * columns.row(pivot).head(k).transpose();
    columns.col(k) /= std::sqrt(unexplained[pivot]);
    unexplained -= columns.col(k).cwiseAbs2();
    unexplained[pivot] = 0;
    pivots_.push_back(pivot);
  }
  factor_ = columns(pivots_, Eigen::seqN(0, rank()));
}

Matrix SemidefiniteSolver::solve(ConstMatrixView b) const {
  Matrix x = Matrix::Zero(b.rows(), b.cols());
  if (rank() == 0) return x;
  Matrix reduced = b(pivots_, Eigen::all);
  solve_cholesky(factor_, reduced);
  x(pivots_, Eigen::all) = reduced;
  return x;
}

}  // namespace regimes
