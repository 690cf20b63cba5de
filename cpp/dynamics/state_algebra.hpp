#pragma once

// Arithmetic on states padded with zeros to a size D known at compile time, so that a column sits
// in vector registers. D = Eigen::Dynamic serves large states.

#include "support/linalg.hpp"

namespace regimes::dynamics {

template <int D>
struct StateAlgebra {
  using Column = Eigen::Matrix<double, D, 1>;
  using Square = Eigen::Matrix<double, D, D>;
  using ColumnMap = Eigen::Map<Column>;
  using ConstColumnMap = Eigen::Map<const Column>;

  ColumnMap column(double* data) const { return ColumnMap(data, size()); }
  ConstColumnMap column(const double* data) const { return ConstColumnMap(data, size()); }
  Index size() const { return D == Eigen::Dynamic ? dynamic_size : D; }

  /// out = a x.
  EIGEN_ALWAYS_INLINE void apply(const double* a, const double* x, double* out) const {
    if constexpr (D == Eigen::Dynamic) {
      column(out).noalias() = Matrix::Map(a, size(), size()) * column(x);
    } else {
      Column even = column(a) * x[0], odd = column(a + D) * x[1];
      for (Index k = 2; k < D; k += 2) {
        even += column(a + k * D) * x[k];
        odd += column(a + (k + 1) * D) * x[k + 1];
      }
      column(out) = even + odd;
    }
  }

  /// out = a b.
  void times(const double* a, const double* b, double* out) const {
    if constexpr (D == Eigen::Dynamic) {
      multiply(Matrix::Map(a, size(), size()), Matrix::Map(b, size(), size()),
               Matrix::Map(out, size(), size()));
    } else {
      // Two columns at a time, in strips short enough for their sums to stay in registers.
      constexpr int kStrip = D > 20 ? D / 2 : D;
      using Strip = Eigen::Matrix<double, kStrip, 1>;
      for (Index j = 0; j < D; j += 2) {
        for (Index i = 0; i < D; i += kStrip) {
          Strip left = Strip::Zero(), right = Strip::Zero();
          for (Index k = 0; k < D; ++k) {
            const Eigen::Map<const Strip> strip(a + k * D + i);
            left += strip * b[j * D + k];
            right += strip * b[(j + 1) * D + k];
          }
          Strip::Map(out + j * D + i) = left;
          Strip::Map(out + (j + 1) * D + i) = right;
        }
      }
    }
  }

  void make_symmetric(double* a) const {
    const Index n = size();
    for (Index j = 0; j < n; ++j) {
      for (Index i = j + 1; i < n; ++i) {
        a[j * n + i] = a[i * n + j] = 0.5 * (a[j * n + i] + a[i * n + j]);
      }
    }
  }

  /// Whether two covariances agree, each entry on the scale of its own variances.
  bool agree(const double* a, const double* b, double tolerance) const {
    const Index n = size();
    for (Index j = 0; j < n; ++j) {
      for (Index i = j; i < n; ++i) {
        const double scale = square(tolerance) * a[i * n + i] * a[j * n + j];
        if (!(square(a[j * n + i] - b[j * n + i]) <= scale)) return false;
      }
    }
    return tolerance > 0;
  }

  Index dynamic_size = D;
};

}  // namespace regimes::dynamics
