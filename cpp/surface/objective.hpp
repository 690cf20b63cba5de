#pragma once

// The change-surface model as a function of one vector of parameters:
//   y = sum_j (s(x) . loadings_j) (mean_j + sd_j f_j(x)) + noise,   s = softmax(w),
//   w_r(x) = weights_r . [features(x), cos(2 pi (frequencies x + phases))],   the last w_r = 0.

#include "support/quasi_newton.hpp"
#include "surface/neighbor_likelihood.hpp"

namespace regimes::surface {

/// The parameters, in order: each regime's weights but the last's; each term's mean; each term's
/// log sd; the log noise variances; the kernels'; the Fourier features' frequencies, input by
/// input; their phases.
struct Layout {
  Index regimes() const { return loadings.rows(); }
  Index terms() const { return loadings.cols(); }
  Index width() const { return features + fourier_features; }
  Index first_mean() const { return (regimes() - 1) * width(); }
  Index first_sd() const { return first_mean() + terms(); }
  Index first_noise() const { return first_sd() + terms(); }
  Index first_kernel() const { return first_noise() + noises; }

  Matrix loadings;  // regimes x terms
  Index features = 0, fourier_features = 0;
  Index noises = 1;  // or one for each regime
  double least_noise = 0;
  std::vector<Kernel> kernels;  // their shapes and sizes
};

/// Independent normal priors, and for each regime a penalty of sharpness * sum s (1 - s) / sum s.
/// Without the division a regime could dodge it by a tiny weight and a huge variance.
struct Prior {
  Vector mean, sd;
  double sharpness = 0;
};

class Objective {
 public:
  Objective(Layout layout, Prior prior, Table points, Table features, Vector y);

  Index size() const { return size_; }
  Index rows() const { return y_.size(); }
  Index inputs() const { return points_.cols(); }

  /// The negative log posterior, less the prior's constant.
  double evaluate(const Likelihood& likelihood, const Vector& theta, Vector& gradient,
                  Execution& execution) const;

  /// Of the likelihood alone, from about `sample` rows.
  VecchiaBackend::Information information(const VecchiaBackend& vecchia, const Vector& theta,
                                          Index sample, bool with_observed,
                                          Execution& execution) const;

  /// `vecchia` supplies the curvature that scales the steps.
  Minimum optimize(const Likelihood& likelihood, const VecchiaBackend& vecchia, const Vector& start,
                   const Vector& max_step, Index max_iterations, double tolerance,
                   Execution& execution) const;

  Mixture mixture(const Vector& theta, Execution& execution) const;

 private:
  class Evaluation;

  Layout layout_;
  Prior prior_;
  Table points_, features_;
  Vector y_;
  Index first_wave_, size_;
};

}  // namespace regimes::surface
