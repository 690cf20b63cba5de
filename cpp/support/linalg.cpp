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

}  // namespace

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

Spectrum symmetric_spectrum(ConstMatrixView a) {
  if (a.rows() == 0) return {};
  const Eigen::SelfAdjointEigenSolver<Matrix> solver{Matrix(a)};
  return {solver.eigenvalues(), solver.eigenvectors()};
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
