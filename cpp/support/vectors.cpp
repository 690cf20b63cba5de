#include "support/vectors.hpp"

#include <algorithm>

#include "support/packets.hpp"

namespace regimes {
namespace {

// Each of these takes packets as well as single numbers.
using Eigen::internal::pabs;
using Eigen::internal::padd;
using Eigen::internal::pdiv;
using Eigen::internal::ploadu;
using Eigen::internal::pmadd;
using Eigen::internal::pmax;
using Eigen::internal::pmin;
using Eigen::internal::pmul;
using Eigen::internal::pset1;
using Eigen::internal::pstoreu;
using Eigen::internal::psub;

constexpr Index kTwoPackets = Index{2} * kPacketSize;

/// `value` in every lane of a packet or number like the first argument.
template <class Lanes>
EIGEN_ALWAYS_INLINE Lanes like(const Lanes&, double value) {
  return pset1<Lanes>(value);
}

/// y[i] = rule(x[i]...), a packet at a time.
template <class Rule, class... Sources>
EIGEN_ALWAYS_INLINE void transform(Slice y, Rule rule, Sources... x) {
  Index i = 0;
  for (; i + kTwoPackets <= y.size; i += kTwoPackets) {
    const Packet first = rule(ploadu<Packet>(x + i)...);
    const Packet second = rule(ploadu<Packet>(x + i + kPacketSize)...);
    pstoreu(y.data + i, first);
    pstoreu(y.data + i + kPacketSize, second);
  }
  if (i + kPacketSize <= y.size) {
    pstoreu(y.data + i, rule(ploadu<Packet>(x + i)...));
    i += kPacketSize;
  }
  // The constant bound keeps compilers from vectorizing what is left.
  for (Index k = 1; k < kPacketSize && i < y.size; ++k, ++i) y[i] = rule(x[i]...);
}

/// Folds n entries into `start` by total = rule(total, x[i]...), in two packets so that a step need
/// not wait for the last. `join` merges two totals.
template <class Rule, class Join, class... Sources>
EIGEN_ALWAYS_INLINE double reduce(Index n, double start, Rule rule, Join join, Sources... x) {
  double total = start;
  Index i = 0;
  if (n >= kPacketSize) {
    Packet first = pset1<Packet>(start);
    Packet second = first;
    for (; i + kTwoPackets <= n; i += kTwoPackets) {
      first = rule(first, ploadu<Packet>(x + i)...);
      second = rule(second, ploadu<Packet>(x + i + kPacketSize)...);
    }
    if (i + kPacketSize <= n) {
      first = rule(first, ploadu<Packet>(x + i)...);
      i += kPacketSize;
    }
    double lanes[kPacketSize];
    pstoreu(lanes, join(first, second));
    for (int half = kPacketSize / 2; half > 0; half /= 2) {
      for (int k = 0; k < half; ++k) lanes[k] = join(lanes[k], lanes[k + half]);
    }
    total = lanes[0];
  }
  for (Index k = 1; k < kPacketSize && i < n; ++k, ++i) total = rule(total, x[i]...);
  return total;
}

constexpr auto kPlus = [](auto a, auto b) { return padd(a, b); };
constexpr auto kLarger = [](auto a, auto b) { return pmax(a, b); };
constexpr auto kSmaller = [](auto a, auto b) { return pmin(a, b); };

auto scaling(double factor) {
  return [factor](auto x) { return pmul(like(x, factor), x); };
}

auto adding(double factor) {
  return [factor](auto y, auto x) { return pmadd(like(x, factor), x, y); };
}

auto summing(double on_a, double on_b) {
  return [on_a, on_b](auto a, auto b) { return pmadd(like(b, on_b), b, pmul(like(a, on_a), a)); };
}

/// The same for matrices, whose factors are left to the rule.
template <class Rule, class... Terms>
EIGEN_ALWAYS_INLINE void transform(StridedTarget y, Rule rule, Terms... x) {
  if (y.length == 1) {
    y = {y.data, y.runs, 1, y.stride, 0};
    ((x.step = x.stride), ...);
  }
  if (y.step != 1 || ((x.step != 1) || ...)) {
    for (Index j = 0; j < y.runs; ++j) {
      for (Index i = 0; i < y.length; ++i)
        y.data[j * y.stride + i * y.step] = rule(x.data[j * x.stride + i * x.step]...);
    }
    return;
  }
  if (y.stride == y.length && ((x.stride == y.length) && ...))
    y = {y.data, y.length * y.runs, 1, 1, 0};
  for (Index j = 0; j < y.runs; ++j)
    transform(Slice(y.data + j * y.stride, y.length), rule, x.data + j * x.stride...);
}

StridedTerm entries_of(const StridedTarget& y) { return {1, y.data, y.step, y.stride}; }

}  // namespace

double sum_of(ConstSlice x) { return reduce(x.size, 0, kPlus, kPlus, x.data); }

double dot(ConstSlice a, ConstSlice b) {
  const auto rule = [](auto total, auto u, auto v) { return pmadd(u, v, total); };
  return reduce(a.size, 0, rule, kPlus, a.data, b.data);
}

double squared_distance(ConstSlice a, ConstSlice b) {
  const auto rule = [](auto total, auto u, auto v) { return pmadd(psub(u, v), psub(u, v), total); };
  return reduce(a.size, 0, rule, kPlus, a.data, b.data);
}

double absolute_distance(ConstSlice a, ConstSlice b) {
  const auto rule = [](auto total, auto u, auto v) { return padd(total, pabs(psub(u, v))); };
  return reduce(a.size, 0, rule, kPlus, a.data, b.data);
}

double sum_of_capped_squares(ConstSlice x, double cap) {
  const auto rule = [cap](auto total, auto u) {
    return padd(total, pmin(pmul(u, u), like(u, cap)));
  };
  return reduce(x.size, 0, rule, kPlus, x.data);
}

double dot_of_differences(ConstSlice a, ConstSlice b, ConstSlice c) {
  const auto rule = [](auto total, auto u, auto v, auto w) {
    return pmadd(psub(u, v), psub(v, w), total);
  };
  return reduce(a.size, 0, rule, kPlus, a.data, b.data, c.data);
}

double largest_of(ConstSlice x) { return reduce(x.size, x[0], kLarger, kLarger, x.data); }

double largest_magnitude(ConstSlice x) {
  const auto rule = [](auto largest, auto u) { return pmax(largest, pabs(u)); };
  return reduce(x.size, std::abs(x[0]), rule, kLarger, x.data);
}

double largest_square_over(ConstSlice a, ConstSlice b) {
  const auto rule = [](auto largest, auto u, auto v) {
    return pmax(largest, pdiv(pmul(u, u), padd(v, like(v, kTiny))));
  };
  return reduce(a.size, 0, rule, kLarger, a.data, b.data);
}

double least_sum(ConstSlice a, ConstSlice b) {
  const auto rule = [](auto least, auto u, auto v) { return pmin(least, padd(u, v)); };
  return reduce(a.size, a[0] + b[0], rule, kSmaller, a.data, b.data);
}

void set_scaled(Slice y, double factor, ConstSlice x) { transform(y, scaling(factor), x.data); }

void add_scaled(Slice y, double factor, ConstSlice x) {
  transform(y, adding(factor), y.data, x.data);
}

void set_sum(Slice y, double on_a, ConstSlice a, double on_b, ConstSlice b) {
  transform(y, summing(on_a, on_b), a.data, b.data);
}

void add_sum(Slice y, double on_a, ConstSlice a, double on_b, ConstSlice b) {
  const auto rule = [on_a, on_b](auto old, auto u, auto v) {
    return adding(on_b)(adding(on_a)(old, u), v);
  };
  transform(y, rule, y.data, a.data, b.data);
}

void extrapolate(Slice y, ConstSlice a, ConstSlice b, double factor) {
  const auto rule = [factor](auto u, auto v) { return pmadd(like(u, factor), psub(v, u), v); };
  transform(y, rule, a.data, b.data);
}

void set_product(Slice y, double factor, ConstSlice a, ConstSlice b) {
  const auto rule = [factor](auto u, auto v) { return pmul(pmul(like(u, factor), u), v); };
  transform(y, rule, a.data, b.data);
}

void add_product(Slice y, double factor, ConstSlice a, ConstSlice b) {
  const auto rule = [factor](auto old, auto u, auto v) {
    return pmadd(pmul(like(u, factor), u), v, old);
  };
  transform(y, rule, y.data, a.data, b.data);
}

void set_product(Slice y, ConstSlice a, ConstSlice b, ConstSlice c) {
  const auto rule = [](auto u, auto v, auto w) { return pmul(pmul(u, v), w); };
  transform(y, rule, a.data, b.data, c.data);
}

void set_quotient(Slice y, ConstSlice a, ConstSlice b) {
  transform(y, [](auto u, auto v) { return pdiv(u, v); }, a.data, b.data);
}

void set_squares_over(Slice y, ConstSlice a, ConstSlice b, ConstSlice least) {
  const auto rule = [](auto u, auto v, auto w) { return pdiv(pmul(u, u), pmax(v, w)); };
  transform(y, rule, a.data, b.data, least.data);
}

void set_distances(Slice y, ConstSlice x, double centre) {
  transform(y, [centre](auto u) { return pabs(psub(u, like(u, centre))); }, x.data);
}

void multiply_by_entries(Slice y, const double* table, const Index* places) {
  for (Index i = 0; i < y.size; ++i) y[i] *= table[places[i]];
}

void set_larger(Slice y, ConstSlice a, ConstSlice b) { transform(y, kLarger, a.data, b.data); }

void set_clamped(Slice y, ConstSlice x, double least, double most) {
  const auto rule = [least, most](auto u) { return pmin(pmax(u, like(u, least)), like(u, most)); };
  transform(y, rule, x.data);
}

void set_roots(Slice y, ConstSlice x) {
  transform(y, [](auto u) { return Eigen::internal::psqrt(u); }, x.data);
}

void set_logarithms(Slice y, ConstSlice x) {
  transform(y, [](auto u) { return Eigen::internal::plog(u); }, x.data);
}

void set_exponentials(Slice y, double factor, ConstSlice x, double least) {
  const auto rule = [factor, least](auto u) {
    return Eigen::internal::pexp(pmax(pmul(like(u, factor), u), like(u, least)));
  };
  transform(y, rule, x.data);
}

void rotate(Slice a, Slice b, double c, double s) {
  const auto turn = [&](auto lanes, Index i) {
    const auto u = ploadu<decltype(lanes)>(a.data + i);
    const auto v = ploadu<decltype(lanes)>(b.data + i);
    pstoreu(a.data + i, summing(c, s)(u, v));
    pstoreu(b.data + i, summing(c, -s)(v, u));
  };
  Index i = 0;
  for (; i + kPacketSize <= a.size; i += kPacketSize) turn(Packet{}, i);
  for (Index k = 1; k < kPacketSize && i < a.size; ++k, ++i) turn(0.0, i);
}

void set_scaled(const StridedTarget& y, const StridedTerm& x) {
  transform(y, scaling(x.factor), x);
}

void add_scaled(const StridedTarget& y, const StridedTerm& x) {
  transform(y, adding(x.factor), entries_of(y), x);
}

void set_sum(const StridedTarget& y, const StridedTerm& a, const StridedTerm& b) {
  transform(y, summing(a.factor, b.factor), a, b);
}

void set_constant(const StridedTarget& y, double value) {
  // Clearing memory is quicker than filling it, above all when it is large.
  const bool is_one_run = y.step == 1 && (y.runs == 1 || y.stride == y.length);
  if (is_one_run && value == 0 && !std::signbit(value)) {
    std::fill_n(y.data, y.length * y.runs, 0.0);
  } else {
    transform(y, [value](auto old) { return like(old, value); }, entries_of(y));
  }
}

void divide(const StridedTarget& y, double divisor) {
  transform(y, [divisor](auto old) { return pdiv(old, like(old, divisor)); }, entries_of(y));
}

}  // namespace regimes
