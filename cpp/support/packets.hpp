#pragma once

#include "support/types.hpp"

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wignored-attributes"  // those of a packet, in a template
#endif

namespace regimes {

/// A vector register of up to four doubles.
using Packet = Eigen::internal::find_best_packet<double, 4>::type;
constexpr int kPacketSize = Eigen::internal::unpacket_traits<Packet>::size;

/// N doubles that stay in registers. N must be a multiple of the packet's size.
template <int N>
struct Packets {
  static constexpr int kCount = N / kPacketSize;
  static_assert(kCount * kPacketSize == N);

  static EIGEN_ALWAYS_INLINE Packets zero() { return {}; }

  static EIGEN_ALWAYS_INLINE Packets load(const double* x) {
    Packets result;
    for (Index k = 0; k < kCount; ++k) result.parts[k] = part(x, k);
    return result;
  }

  static EIGEN_ALWAYS_INLINE Packets scaled(double factor, const double* x) {
    Packets result;
    const Packet factors = Eigen::internal::pset1<Packet>(factor);
    for (Index k = 0; k < kCount; ++k) result.parts[k] = Eigen::internal::pmul(factors, part(x, k));
    return result;
  }

  /// Adds factor x, where x is in memory or in registers.
  template <class Source>
  EIGEN_ALWAYS_INLINE Packets& add(double factor, const Source& x) {
    const Packet factors = Eigen::internal::pset1<Packet>(factor);
    for (Index k = 0; k < kCount; ++k)
      parts[k] = Eigen::internal::pmadd(factors, part(x, k), parts[k]);
    return *this;
  }

  EIGEN_ALWAYS_INLINE Packets& add(const Packets& x) {
    for (Index k = 0; k < kCount; ++k) parts[k] = Eigen::internal::padd(parts[k], x.parts[k]);
    return *this;
  }

  /// In two sums, so that each addition need not wait for the last.
  EIGEN_ALWAYS_INLINE double dot(const double* x) const {
    Packet sums[2] = {Eigen::internal::pmul(parts[0], part(x, 0)), {}};
    for (Index k = 1; k < kCount; ++k)
      sums[k % 2] = Eigen::internal::pmadd(parts[k], part(x, k), sums[k % 2]);
    return Eigen::internal::predux(kCount > 1 ? Eigen::internal::padd(sums[0], sums[1]) : sums[0]);
  }

  EIGEN_ALWAYS_INLINE void store(double* out) const {
    for (Index k = 0; k < kCount; ++k) Eigen::internal::pstoreu(out + k * kPacketSize, parts[k]);
  }

  Packet parts[kCount];

 private:
  static EIGEN_ALWAYS_INLINE Packet part(const double* x, Index k) {
    return Eigen::internal::ploadu<Packet>(x + k * kPacketSize);
  }
  static EIGEN_ALWAYS_INLINE Packet part(const Packets& x, Index k) { return x.parts[k]; }
};

}  // namespace regimes
