#pragma once

#include "changepoint/segment_moments.hpp"

namespace regimes::changepoint {

/// The cost of a segment: its residual sum of squares plus `penalty` for each feature that forward
/// selection takes in. The intercept is free. A penalty of zero gives least squares. O(q k^2) for
/// k features taken, whatever the segment's length.
class SegmentCost {
 public:
  SegmentCost(const SegmentMoments& moments, bool intercept, double penalty);

  /// For the segment between two cuts, given by their places in moments().cuts().
  double operator()(Index first, Index end);

  /// Of the segment last costed.
  Vector coefficients() const;
  Index features() const { return count(taken_) - (intercept_ && !taken_.empty()); }

  const SegmentMoments& moments() const { return moments_; }
  double penalty() const { return penalty_; }

 private:
  void take(Index first, Index end, Index j);

  const SegmentMoments& moments_;
  bool intercept_;
  double penalty_;
  Index q_;
  Indices taken_;
  Matrix factor_;  // the Cholesky columns of the features taken
  Vector unexplained_, correlation_, negligible_, gains_;
};

}  // namespace regimes::changepoint
