#pragma once

// Eigen compiles a loop of its own for each assignment between each pair of types. This sends the
// commonest ones to the loops of `vectors.hpp` instead, as Eigen's own MKL back end does:
//   y = c,  y += c,  y *= c,  y /= c
//   y = c x,  y += c x,  y -= c x
//   y = c a + d b,  y = c a - d b
// where y, x, a and b are matrices, blocks or views of dynamic size, and the factors are optional.

#include "support/vectors.hpp"

namespace regimes::assignment {

using Set = Eigen::internal::assign_op<double, double>;
using Add = Eigen::internal::add_assign_op<double, double>;
using Subtract = Eigen::internal::sub_assign_op<double, double>;
using Multiply = Eigen::internal::mul_assign_op<double, double>;
using Divide = Eigen::internal::div_assign_op<double, double>;

template <class Plain>
using Constant = Eigen::CwiseNullaryOp<Eigen::internal::scalar_constant_op<double>, Plain>;
template <class Plain, class X>
using Scaled = Eigen::CwiseBinaryOp<Eigen::internal::scalar_product_op<double, double>,
                                    const Constant<Plain>, const X>;
template <class A, class B>
using Sum = Eigen::CwiseBinaryOp<Eigen::internal::scalar_sum_op<double, double>, const A, const B>;
template <class A, class B>
using Difference =
    Eigen::CwiseBinaryOp<Eigen::internal::scalar_difference_op<double, double>, const A, const B>;

/// Doubles in memory. Fixed sizes are left to Eigen, which unrolls them.
template <class X>
constexpr bool kIsStored =
    (X::Flags & Eigen::DirectAccessBit) != 0 && X::MaxSizeAtCompileTime == Eigen::Dynamic &&
    std::is_same_v<typename X::Scalar, double>;

template <class X>
constexpr bool kIsTerm = kIsStored<X>;
template <class Plain, class X>
inline constexpr bool kIsTerm<Scaled<Plain, X>> = kIsStored<X>;

template <class Source, class Operation>
constexpr bool kIsCompiled =
    kIsTerm<Source> && (std::is_same_v<Operation, Set> || std::is_same_v<Operation, Add> ||
                        std::is_same_v<Operation, Subtract>);
template <class Plain, class Operation>
inline constexpr bool kIsCompiled<Constant<Plain>, Operation> = true;
template <class A, class B>
inline constexpr bool kIsCompiled<Sum<A, B>, Set> = kIsTerm<A> && kIsTerm<B>;
template <class A, class B>
inline constexpr bool kIsCompiled<Difference<A, B>, Set> = kIsTerm<A> && kIsTerm<B>;

/// sign x, in runs along its rows or its columns.
template <bool ByRows, class X>
StridedTerm term(const X& x, double sign) {
  if (ByRows == bool{X::IsRowMajor}) return {sign, x.data(), x.innerStride(), x.outerStride()};
  return {sign, x.data(), x.outerStride(), x.innerStride()};
}

template <bool ByRows, class Plain, class X>
StridedTerm term(const Scaled<Plain, X>& x, double sign) {
  return term<ByRows>(x.rhs(), sign * x.lhs().functor().m_other);
}

template <bool ByRows, class X, class Operation>
void run(const StridedTarget& y, const X& x, const Operation&) {
  const StridedTerm own = term<ByRows>(x, std::is_same_v<Operation, Subtract> ? -1 : 1);
  constexpr bool kSets = std::is_same_v<Operation, Set>;
  if (y.runs == 1 && y.step == 1 && own.step == 1) {
    // For vectors this is known when compiling, and short ones gain by the lighter call.
    if (kSets) return set_scaled({y.data, y.length}, own.factor, {own.data, y.length});
    return add_scaled({y.data, y.length}, own.factor, {own.data, y.length});
  }
  kSets ? set_scaled(y, own) : add_scaled(y, own);
}

template <bool ByRows, class A, class B>
void run(const StridedTarget& y, const Sum<A, B>& x, const Set&) {
  set_sum(y, term<ByRows>(x.lhs(), 1), term<ByRows>(x.rhs(), 1));
}

template <bool ByRows, class A, class B>
void run(const StridedTarget& y, const Difference<A, B>& x, const Set&) {
  set_sum(y, term<ByRows>(x.lhs(), 1), term<ByRows>(x.rhs(), -1));
}

template <bool ByRows, class Plain, class Operation>
void run(const StridedTarget& y, const Constant<Plain>& x, const Operation&) {
  const double value = x.functor().m_other;
  if constexpr (std::is_same_v<Operation, Set>) {
    set_constant(y, value);
  } else if constexpr (std::is_same_v<Operation, Multiply>) {
    set_scaled(y, {value, y.data, y.step, y.stride});
  } else if constexpr (std::is_same_v<Operation, Divide>) {
    divide(y, value);
  } else {
    static_assert(std::is_same_v<Operation, Add> || std::is_same_v<Operation, Subtract>);
    add_scaled(y, {std::is_same_v<Operation, Add> ? 1.0 : -1.0, &value, 0, 0});
  }
}

}  // namespace regimes::assignment

template <class Target, class Source, class Operation>
struct Eigen::internal::Assignment<
    Target, Source, Operation, Eigen::internal::Dense2Dense,
    std::enable_if_t<regimes::assignment::kIsStored<Target> &&
                     regimes::assignment::kIsCompiled<Source, Operation>>> {
  static void run(Target& y, const Source& x, const Operation& operation) {
    resize_if_allowed(y, x, operation);
    if (y.size() == 0) return;  // an empty diagonal has no data() to ask for
    regimes::assignment::run<bool{Target::IsRowMajor}>(
        {y.data(), y.innerSize(), y.outerSize(), y.innerStride(), y.outerStride()}, x, operation);
  }
};
