#include "support/thin_product.hpp"

#include <algorithm>

namespace regimes {
namespace {

constexpr int kLanes = Eigen::internal::packet_traits<double>::size;
/// A tile's sums take twelve of the sixteen vector registers.
constexpr int kTallest = 3 * kLanes, kWidth = 4;
/// This many of b's rows are copied together, so that their cache lines are read once and do not
/// collide, as they would at a stride that is a power of two.
constexpr Index kPanel = 32;

/// `Rows` by kWidth entries of c, from as many rows of a, packed, and kWidth of a panel's rows.
template <int Rows>
void tile(const double* a, const double* panel, Index depth, double* c, Index stride) {
  using Strip = Eigen::Matrix<double, Rows, 1>;
  Strip s0 = Strip::Zero(), s1 = s0, s2 = s0, s3 = s0;
  for (Index k = 0; k < depth; ++k, a += Rows, panel += kPanel) {
    const Eigen::Map<const Strip> strip(a);
    s0 += strip * panel[0], s1 += strip * panel[1], s2 += strip * panel[2], s3 += strip * panel[3];
  }
  Strip::Map(c) = s0, Strip::Map(c + stride) = s1;
  Strip::Map(c + 2 * stride) = s2, Strip::Map(c + 3 * stride) = s3;
}

/// Rows of c from `first` on, in strips as tall as fit.
template <int Rows>
void strips(const Vector& packed, Index first, Index rows, const Matrix& panel, Index width,
            double* c, Index stride) {
  for (; first + Rows <= rows; first += Rows) {
    for (Index j = 0; j < width; j += kWidth) {
      tile<Rows>(packed.data() + first * panel.cols(), panel.data() + j, panel.cols(),
                 c + first + j * stride, stride);
    }
  }
  if constexpr (Rows > 1) {
    strips<(Rows > kLanes ? Rows - kLanes : Rows / 2)>(packed, first, rows, panel, width, c,
                                                       stride);
  }
}

Vector in_strips(ConstMatrixView a) {
  Vector packed(a.size());
  for (Index first = 0, rows = kTallest; first < a.rows(); first += rows) {
    while (first + rows > a.rows()) rows = rows > kLanes ? rows - kLanes : rows / 2;
    Matrix::Map(packed.data() + first * a.cols(), rows, a.cols()) = a.middleRows(first, rows);
  }
  return packed;
}

}  // namespace

void thin_multiply_nt(ConstMatrixView a, ConstMatrixView b, MatrixView c) {
  const Vector packed = in_strips(a);
  Matrix panel(kPanel, a.cols());
  Index first = 0;
  for (; first + kPanel <= b.rows(); first += kPanel) {
    for (Index k = 0; k < a.cols(); ++k)
      panel.col(k).head<kPanel>() = b.col(k).segment<kPanel>(first);
    strips<kTallest>(packed, 0, a.rows(), panel, kPanel, c.col(first).data(), c.outerStride());
  }
  const Index rest = b.rows() - first;
  if (rest == 0) return;
  panel.setZero();
  panel.topRows(rest) = b.bottomRows(rest);
  Matrix last(a.rows(), kPanel);
  strips<kTallest>(packed, 0, a.rows(), panel, rest, last.data(), a.rows());
  c.rightCols(rest) = last.leftCols(rest);
}

}  // namespace regimes
