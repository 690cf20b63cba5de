#pragma once

#include "baseline/passes.hpp"

namespace regimes::baseline {

/// Finds values that all the others make incredible, and takes them out of the series.
///
/// The test is Rosner's (1983) for several outliers, on leave-one-out errors. A value is kept if a
/// jump in the level on either side explains as much (Harvey and Koopman, 1992). For the last the
/// two cannot be told apart, and it must be `at_end` sds out.
class WildValues {
 public:
  WildValues(Series& series, double deviate, double at_end)
      : series_(series), values_(series.values), deviate_(deviate), at_end_(at_end) {}

  /// Under this model, sets more values aside; else restores those that it explains after all, and
  /// does no more. Returns whether the series changed.
  bool revise(const Component& model, Execution& execution);
  Indices rows() const;

 private:
  Indices find(const Smoothed& smoothed, Transform transform) const;
  double squared_error(const Smoothed& smoothed, Transform transform, Index t) const;
  /// How much larger that is in the series' own units, where a transform has shrunk it.
  double stretch(const Smoothed& smoothed, Transform transform, Index t) const;
  /// Zeros, or a value that most rows repeat, say little of how far out the others may be.
  Index freedom() const;

  Series& series_;
  std::vector<double> values_;  // as they came
  double deviate_, at_end_;
  bool finished_ = false;
};

}  // namespace regimes::baseline
