#pragma once

// After a vague start, the filter's covariance P dwarfs the smoothed one, and P - M'NM is all
// rounding. Those few steps take Rauch, Tung and Striebel's form, written as a sum of squares.

#include "dynamics/system.hpp"

namespace regimes::dynamics {

/// The usual form loses about twice as many digits as this ratio of variances has.
constexpr double kVague = 1e5;

/// From the filter's covariances of this step and the next, turns the next step's `smoothed`
/// covariance into this step's, and fills their `cross`-covariance.
void smooth_vague_step(const System& system, ConstMatrixView updated, ConstMatrixView predicted,
                       MatrixView smoothed, MatrixView cross);

}  // namespace regimes::dynamics
