#pragma once

#include "support/quasi_newton.hpp"
#include "surface/backends/vecchia.hpp"

namespace regimes::surface {

/// The model as a function of its packed parameters, which have the shapes of `like`.
class Objective {
 public:
  Objective(Parameters like, Prior prior, Table points, Table features, Vector y);

  Index size() const { return layout_.size; }
  Index rows() const { return y_.size(); }
  Index inputs() const { return points_.cols(); }

  /// The negative log posterior, less the prior's constant.
  double evaluate(const Backend& backend, const Vector& theta, Vector& gradient,
                  Execution& execution) const;
  /// Of the likelihood alone, from about `sample` rows.
  VecchiaBackend::Information information(const VecchiaBackend& vecchia, const Vector& theta,
                                          Index sample, bool with_observed,
                                          Execution& execution) const;
  /// `vecchia` supplies the curvature that scales the steps.
  Minimum optimize(const Backend& backend, const VecchiaBackend& vecchia, const Vector& start,
                   const Vector& max_step, Index max_iterations, double tolerance,
                   Execution& execution) const;

 private:
  class Evaluation;

  Parameters like_;
  Layout layout_;
  Prior prior_;
  Table points_;
  Table features_;
  Vector y_;
};

}  // namespace regimes::surface
