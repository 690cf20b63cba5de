#pragma once

// One number for each of four draws. Only files in the build's list of kernels may include this.

#include <vector>

#include "baseline/model.hpp"
#include "support/packets.hpp"

namespace regimes::baseline {

struct Lanes {
  static constexpr Index kParts = kLanes / kPacketSize;

  Lanes() = default;
  EIGEN_ALWAYS_INLINE Lanes(double value) {
    for (Packet& part : parts) part = Eigen::internal::pset1<Packet>(value);
  }

  static EIGEN_ALWAYS_INLINE Lanes load(const double* values) {
    Lanes result;
    for (Index k = 0; k < kParts; ++k) {
      result.parts[k] = Eigen::internal::ploadu<Packet>(values + k * kPacketSize);
    }
    return result;
  }

  /// of(0) ... of(3).
  template <class Function>
  static Lanes from(const Function& of) {
    const double values[kLanes] = {of(0), of(1), of(2), of(3)};
    return load(values);
  }

  EIGEN_ALWAYS_INLINE void store(double* values) const {
    for (Index k = 0; k < kParts; ++k) Eigen::internal::pstoreu(values + k * kPacketSize, parts[k]);
  }

  double operator[](Index lane) const {
    double values[kLanes];
    store(values);
    return values[lane];
  }

  double sum() const {
    double values[kLanes];
    store(values);
    return (values[0] + values[1]) + (values[2] + values[3]);
  }

  Packet parts[kParts];
};

using LaneVector = std::vector<Lanes>;

#define REGIMES_BY_LANE(signature, call)                                               \
  EIGEN_ALWAYS_INLINE Lanes signature {                                                \
    Lanes result;                                                                      \
    for (Index k = 0; k < Lanes::kParts; ++k) result.parts[k] = Eigen::internal::call; \
    return result;                                                                     \
  }
REGIMES_BY_LANE(operator+(const Lanes & a, const Lanes & b), padd(a.parts[k], b.parts[k]))
REGIMES_BY_LANE(operator-(const Lanes & a, const Lanes & b), psub(a.parts[k], b.parts[k]))
REGIMES_BY_LANE(operator*(const Lanes & a, const Lanes & b), pmul(a.parts[k], b.parts[k]))
REGIMES_BY_LANE(operator/(const Lanes & a, const Lanes & b), pdiv(a.parts[k], b.parts[k]))
REGIMES_BY_LANE(larger(const Lanes& a, const Lanes& b), pmax(a.parts[k], b.parts[k]))
REGIMES_BY_LANE(lane_sqrt(const Lanes& a), psqrt(a.parts[k]))
REGIMES_BY_LANE(lane_log(const Lanes& a), plog(a.parts[k]))
REGIMES_BY_LANE(lane_exp(const Lanes& a), pexp(a.parts[k]))
/// a b + c.
REGIMES_BY_LANE(multiply_add(const Lanes& a, const Lanes& b, const Lanes& c),
                pmadd(a.parts[k], b.parts[k], c.parts[k]))
/// a < b ? yes : no, so `no` where either is NaN.
REGIMES_BY_LANE(if_less(const Lanes& a, const Lanes& b, const Lanes& yes, const Lanes& no),
                pselect(Eigen::internal::pcmp_lt(a.parts[k], b.parts[k]), yes.parts[k],
                        no.parts[k]))
#undef REGIMES_BY_LANE

}  // namespace regimes::baseline
