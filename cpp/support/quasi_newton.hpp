#pragma once

#include <functional>

#include "support/execution.hpp"

namespace regimes {

struct SmoothProblem {
  /// Returns the value, infinite outside the domain, and fills the gradient.
  std::function<double(const Vector&, Vector&)> evaluate;
  /// A positive definite stand-in for the Hessian.
  std::function<Matrix(const Vector&)> curvature;
  /// No step moves a coordinate further than this.
  Vector max_step;
};

struct Minimum {
  Vector point;
  double value = kInfinity;
  Index iterations = 0;
  bool converged = false;
};

/// BFGS, restarted from `curvature` every so often. It has converged when the decrease that is
/// left, or that of the last several steps together, is below `tolerance`.
Minimum minimize(const SmoothProblem& problem, Vector start, Index max_iterations, double tolerance,
                 Execution& execution);

}  // namespace regimes
