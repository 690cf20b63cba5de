#pragma once

// Loops over runs of doubles, compiled once for each instruction set. Their callers need neither
// Eigen's expressions, which are slow to compile, nor a place among the kernels.

#include <Eigen/Core>
#include <cmath>
#include <type_traits>

namespace regimes {

using Index = Eigen::Index;

/// Whether the entries of a matrix or block of this type follow each other without gaps.
template <class Dense>
constexpr bool kIsContiguous =
    Dense::IsVectorAtCompileTime ? int{Dense::InnerStrideAtCompileTime} == 1
                                 : std::is_same_v<Dense, typename Dense::PlainObject>;

/// Numbers in a row that something else owns: a vector, part of one, or all of a matrix.
template <class Number>
struct BasicSlice {
  BasicSlice(Number* first, Index length) : data(first), size(length) {}

  template <class Dense, class = std::enable_if_t<
                             std::is_floating_point_v<typename std::decay_t<Dense>::Scalar>>>
  BasicSlice(Dense&& dense) : data(dense.data()), size(dense.rows() * dense.cols()) {
    static_assert(kIsContiguous<std::decay_t<Dense>>, "A slice has no gaps.");
  }

  template <class Other>
  BasicSlice(BasicSlice<Other> other) : data(other.data), size(other.size) {}

  Number& operator[](Index i) const { return data[i]; }
  BasicSlice segment(Index first, Index length) const { return {data + first, length}; }
  BasicSlice head(Index length) const { return segment(0, length); }
  BasicSlice tail(Index length) const { return segment(size - length, length); }

  Number* data;
  Index size;
};
using Slice = BasicSlice<double>;
using ConstSlice = BasicSlice<const double>;

// The first argument sets the length. Arguments may be the same slice, but not overlap otherwise.

double sum_of(ConstSlice x);
double dot(ConstSlice a, ConstSlice b);
inline double squared_norm(ConstSlice x) { return dot(x, x); }
inline double norm_of(ConstSlice x) { return std::sqrt(dot(x, x)); }
inline double mean_of(ConstSlice x) { return sum_of(x) / static_cast<double>(x.size); }
double squared_distance(ConstSlice a, ConstSlice b);
/// The sum of |a - b|.
double absolute_distance(ConstSlice a, ConstSlice b);
/// The sum of min(x^2, cap).
double sum_of_capped_squares(ConstSlice x, double cap);
/// (a - b) . (b - c).
double dot_of_differences(ConstSlice a, ConstSlice b, ConstSlice c);
/// Of a slice that is not empty. NaN if the first entry is; a later NaN is passed over.
double largest_of(ConstSlice x);
double largest_magnitude(ConstSlice x);
/// The largest of a^2 / b, where b is not negative. Zero over zero counts as zero.
double largest_square_over(ConstSlice a, ConstSlice b);
/// The least of a + b.
double least_sum(ConstSlice a, ConstSlice b);

/// y = factor x, and y += factor x.
void set_scaled(Slice y, double factor, ConstSlice x);
void add_scaled(Slice y, double factor, ConstSlice x);
/// y = on_a a + on_b b, and y += on_a a + on_b b.
void set_sum(Slice y, double on_a, ConstSlice a, double on_b, ConstSlice b);
void add_sum(Slice y, double on_a, ConstSlice a, double on_b, ConstSlice b);
/// y = b + factor (b - a).
void extrapolate(Slice y, ConstSlice a, ConstSlice b, double factor);
/// y = factor a b, and y += factor a b, entry by entry.
void set_product(Slice y, double factor, ConstSlice a, ConstSlice b);
void add_product(Slice y, double factor, ConstSlice a, ConstSlice b);
/// y = a b c, entry by entry.
void set_product(Slice y, ConstSlice a, ConstSlice b, ConstSlice c);
/// y = a / b, entry by entry.
void set_quotient(Slice y, ConstSlice a, ConstSlice b);
/// y = a^2 / max(b, least).
void set_squares_over(Slice y, ConstSlice a, ConstSlice b, ConstSlice least);
/// y = |x - centre|.
void set_distances(Slice y, ConstSlice x, double centre);
/// y[i] *= table[places[i]].
void multiply_by_entries(Slice y, const double* table, const Index* places);
/// y = max(a, b).
void set_larger(Slice y, ConstSlice a, ConstSlice b);
/// y = min(max(x, least), most).
void set_clamped(Slice y, ConstSlice x, double least, double most);
/// y = sqrt(x).
void set_roots(Slice y, ConstSlice x);
/// y = log(x).
void set_logarithms(Slice y, ConstSlice x);
/// y = exp(max(factor x, least)).
void set_exponentials(Slice y, double factor, ConstSlice x, double least);
/// (a, b) = (c a + s b, c b - s a).
void rotate(Slice a, Slice b, double c, double s);

/// A matrix with any strides, seen as `runs` runs of `length` entries.
struct StridedTarget {
  double* data;
  Index length, runs;
  Index step, stride;  // within a run, and between runs
};

/// A multiple of a matrix that has a target's shape.
struct StridedTerm {
  double factor;
  const double* data;
  Index step, stride;
};

// As above, for `assignment.hpp`.
void set_scaled(const StridedTarget& y, const StridedTerm& x);
void add_scaled(const StridedTarget& y, const StridedTerm& x);
void set_sum(const StridedTarget& y, const StridedTerm& a, const StridedTerm& b);
void set_constant(const StridedTarget& y, double value);
void divide(const StridedTarget& y, double divisor);

}  // namespace regimes
