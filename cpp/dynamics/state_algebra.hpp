#pragma once

// Arithmetic on states padded with zeros to a size D known at compile time, so that a column sits
// in vector registers. It is written in Eigen's packets: fixed-size expressions give the same code,
// and take ten times as long to compile. D = Eigen::Dynamic serves large states.

#include <algorithm>
#include <array>
#include <type_traits>

#include "support/linalg.hpp"
#include "support/packets.hpp"

namespace regimes::dynamics {

template <int D>
struct StateAlgebra {
  static constexpr bool kFixed = D != Eigen::Dynamic;

  template <int N>
  struct alignas(Packet) Fixed : std::array<double, N> {
    explicit Fixed(Index) : std::array<double, N>{} {}
  };
  using Dynamic = std::vector<double, Eigen::aligned_allocator<double>>;
  /// Both are built from their number of entries, and start at zero.
  using Column = std::conditional_t<kFixed, Fixed<kFixed ? D : 1>, Dynamic>;
  using Square = std::conditional_t<kFixed, Fixed<kFixed ? D * D : 1>, Dynamic>;

  Index size() const { return kFixed ? D : dynamic_size; }
  Index entries() const { return size() * size(); }

  EIGEN_ALWAYS_INLINE double dot(const double* x, const double* y) const {
    if constexpr (kFixed) {
      return Packets<D>::load(x).dot(y);
    } else {
      return Vector::Map(x, size()).dot(Vector::Map(y, size()));
    }
  }

  /// out = factor x. In packets, since loading one stalls after narrower stores.
  EIGEN_ALWAYS_INLINE void scale(double factor, const double* x, double* out) const {
    if constexpr (kFixed) {
      Packets<D>::scaled(factor, x).store(out);
    } else {
      Vector::Map(out, size()) = factor * Vector::Map(x, size());
    }
  }

  /// y += factor x.
  EIGEN_ALWAYS_INLINE void add(double factor, const double* x, double* y) const {
    if constexpr (kFixed) {
      Packets<D>::load(y).add(factor, x).store(y);
    } else {
      Vector::Map(y, size()) += factor * Vector::Map(x, size());
    }
  }

  /// out = a x.
  EIGEN_ALWAYS_INLINE void apply(const double* a, const double* x, double* out) const {
    if constexpr (kFixed) {
      auto even = Packets<D>::scaled(x[0], a);
      auto odd = Packets<D>::scaled(x[1], a + D);
      for (Index k = 2; k < D; k += 2) {
        even.add(x[k], a + k * D);
        odd.add(x[k + 1], a + (k + 1) * D);
      }
      even.add(odd).store(out);
    } else {
      Vector::Map(out, size()).noalias() = Matrix::Map(a, size(), size()) * Vector::Map(x, size());
    }
  }

  /// a -= x y'.
  EIGEN_ALWAYS_INLINE void subtract_outer(const double* x, const double* y, double* a) const {
    if constexpr (kFixed) {
      const auto column = Packets<D>::load(x);
      for (Index j = 0; j < D; ++j) Packets<D>::load(a + j * D).add(-y[j], column).store(a + j * D);
    } else {
      for (Index j = 0; j < size(); ++j) add(-y[j], x, a + j * size());
    }
  }

  /// a -= x y' + y x'.
  EIGEN_ALWAYS_INLINE void subtract_both_outers(const double* x, const double* y, double* a) const {
    for (Index j = 0; j < size(); ++j, a += size()) {
      if constexpr (kFixed) {
        Packets<D>::load(a).add(-y[j], x).add(-x[j], y).store(a);
      } else {
        Vector::Map(a, size()) -= y[j] * Vector::Map(x, size()) + x[j] * Vector::Map(y, size());
      }
    }
  }

  /// out = a b.
  void times(const double* a, const double* b, double* out) const {
    if constexpr (kFixed) {
      // Two columns at a time, in strips short enough for their sums to stay in registers.
      constexpr int kStrip = D > 20 ? D / 2 : D;
      for (Index j = 0; j < D; j += 2) {
        for (Index i = 0; i < D; i += kStrip) {
          auto left = Packets<kStrip>::zero();
          auto right = Packets<kStrip>::zero();
          for (Index k = 0; k < D; ++k) {
            left.add(b[j * D + k], a + k * D + i);
            right.add(b[(j + 1) * D + k], a + k * D + i);
          }
          left.store(out + j * D + i);
          right.store(out + (j + 1) * D + i);
        }
      }
    } else {
      multiply(Matrix::Map(a, size(), size()), Matrix::Map(b, size(), size()),
               Matrix::Map(out, size(), size()));
    }
  }

  void copy(const double* a, double* out) const {
    for (Index k = 0; k < entries(); k += size()) scale(1, a + k, out + k);
  }

  /// b = a + sign b.
  void combine(const double* __restrict a, double sign, double* __restrict b) const {
    for (Index k = 0; k < entries(); ++k) b[k] = a[k] + sign * b[k];
  }

  void transpose(const double* __restrict a, double* __restrict out) const {
    const Index n = size();
    for (Index j = 0; j < n; ++j) {
      for (Index i = 0; i < n; ++i) out[j * n + i] = a[i * n + j];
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
        const double limit = square(tolerance) * a[i * n + i] * a[j * n + j];
        if (!(square(a[j * n + i] - b[j * n + i]) <= limit)) return false;
      }
    }
    return tolerance > 0;
  }

  Index dynamic_size = D;
};

}  // namespace regimes::dynamics
