#include "changepoint/segment_cost.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::changepoint {
namespace {

/// A feature is constant or dependent within a segment once its unexplained sum of squares is this
/// small a share of the running sum from which it was subtracted.
constexpr double kRankTolerance = 1e-12;

}  // namespace

SegmentCost::SegmentCost(const SegmentMoments& moments, bool intercept, double penalty)
    : moments_(moments),
      intercept_(intercept),
      penalty_(penalty),
      q_(moments.size() - 1),
      factor_(q_ + 1, q_),
      unexplained_(q_ + 1),
      correlation_(q_ + 1),
      negligible_(q_),
      gains_(q_) {}

double SegmentCost::operator()(Index first, Index end) {
  taken_.clear();
  moments_.column(first, end, q_ + 1, unexplained_.data());
  moments_.column(first, end, q_, correlation_.data());
  const double* running = moments_.running_diagonal(end);
  for (Index j = 0; j < q_; ++j) negligible_[j] = kRankTolerance * running[j] + kTiny;
  if (intercept_ && unexplained_[0] > negligible_[0]) take(first, end, 0);

  // A sparse fit leaves a short segment some residuals by which to judge it.
  const Index rows = moments_.rows(first, end);
  const Index most = std::min(q_, penalty_ > 0 ? std::max<Index>(rows - 2, 1) : rows);
  while (count(taken_) < most) {
    const double* left = unexplained_.data();
    const double* floor = negligible_.data();
    const double* c = correlation_.data();
    double* gains = gains_.data();
    for (Index j = 0; j < q_; ++j) {
      const double gain = c[j] * c[j] / left[j];
      gains[j] = left[j] > floor[j] ? gain : 0;
    }
    const double best = largest_of(gains_);
    if (!(best > penalty_)) break;
    take(first, end, std::find(gains, gains + q_ - 1, best) - gains);
  }
  return std::max(correlation_[q_], 0.0) + penalty_ * real(features());
}

void SegmentCost::take(Index first, Index end, Index j) {
  const Index k = count(taken_);
  const Index size = q_ + 1;
  double* column = &factor_(0, k);
  moments_.column(first, end, j, column);
  Index l = 0;
  for (; l + 4 <= k; l += 4) {
    const double* a = &factor_(0, l);
    const double* b = a + size;
    const double* c = b + size;
    const double* d = c + size;
    const double aj = a[j];
    const double bj = b[j];
    const double cj = c[j];
    const double dj = d[j];
    for (Index i = 0; i < size; ++i) column[i] -= aj * a[i] + bj * b[i] + cj * c[i] + dj * d[i];
  }
  for (; l < k; ++l) {
    const double* a = &factor_(0, l);
    const double aj = a[j];
    for (Index i = 0; i < size; ++i) column[i] -= aj * a[i];
  }
  const double scale = 1 / std::sqrt(unexplained_[j]);
  const double response = column[q_] * scale;
  double* left = unexplained_.data();
  double* correlation = correlation_.data();
  for (Index i = 0; i < size; ++i) {
    column[i] *= scale;
    left[i] -= square(column[i]);
    correlation[i] -= response * column[i];
  }
  left[j] = 0;
  taken_.push_back(j);
}

Vector SegmentCost::coefficients() const {
  Vector b = Vector::Zero(q_);
  for (Index k = count(taken_) - 1; k >= 0; --k) {
    b[taken_[k]] = (factor_(q_, k) - dot(b, factor_.col(k))) / factor_(taken_[k], k);
  }
  return b;
}

}  // namespace regimes::changepoint
