#pragma once

#include "changepoint/family.hpp"
#include "changepoint/noise.hpp"
#include "support/execution.hpp"

namespace regimes::changepoint {

/// The errors as dynamic programming can take them: each time's mean is AR(1) and starts afresh in
/// each segment, and deviations within a time are independent. Variances are relative to a row's.
struct FirstOrder {
  FirstOrder(const Series& series, const Arma& arma);

  double correlation, innovation_variance, within_variance;
};

/// Gram matrices of the whitened [x, response] for every segment between two cut positions, as
/// differences of running sums. O(N q^2) to build and O(cuts * q^2) to keep.
class SegmentMoments {
 public:
  /// `cuts` are ascending times; the first and last bound the part of the series that is used.
  SegmentMoments(const Series& series, const Working& working, const Noise& noise, Indices cuts,
                 Execution& execution);

  const Indices& cuts() const { return cuts_; }
  Index size() const { return size_; }  // q + 1; the response comes last
  Index rows(Index first, Index end) const { return first_rows_[end] - first_rows_[first]; }

  /// A column of the Gram matrix between two cuts; column size() is its diagonal.
  void column(Index first, Index end, Index j, double* out) const {
    const double* upper = &sums_((size_ + 1) * size_ * end + size_ * j);
    const double* lower = &sums_((size_ + 1) * size_ * first + size_ * j);
    for (Index i = 0; i < size_; ++i) out[i] = upper[i] - lower[i];
    if (!correlated_) return;
    const double* fresh = &fresh_(0, first);
    const double* linked = &linked_(0, first);
    if (j == size_) {
      for (Index i = 0; i < size_; ++i) out[i] += square(fresh[i]) - square(linked[i]);
    } else {
      for (Index i = 0; i < size_; ++i) out[i] += fresh[j] * fresh[i] - linked[j] * linked[i];
    }
  }

  /// The running diagonal at a cut, which sets the rounding error of the differences.
  const double* running_diagonal(Index cut) const {
    return &sums_((size_ + 1) * size_ * cut + size_ * size_);
  }

 private:
  Indices cuts_, first_rows_;
  Index size_;
  bool correlated_;
  Vector sums_;
  // A segment's first level does not follow the one before it: `fresh_` replaces `linked_`.
  Matrix fresh_, linked_;
};

}  // namespace regimes::changepoint
