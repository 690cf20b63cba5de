#pragma once

// The change-surface model:
//   y = sum_j (s(x) . loadings_j) (mean_j + sd_j f_j(x)) + noise,   s = softmax(w),
//   w_r(x) = weights_r . [features(x), cos(2 pi (frequencies x + phases))],   the last w_r = 0.

#include "surface/kernel.hpp"

namespace regimes::surface {

/// So that a row's derivatives in the shares fit on the stack.
constexpr Index kMostRegimes = 20;

struct Parameters {
  Index regimes() const { return loadings.rows(); }
  Index terms() const { return loadings.cols(); }
  Index inputs() const { return fourier_features.rows() - 1; }
  Index fourier_count() const { return fourier_features.cols(); }
  Index fixed_count() const { return weights.cols() - fourier_count(); }

  Matrix loadings;  // regimes x terms; given, not learned
  Table weights;    // for each regime but the last, on the fixed and then the Fourier features
  Vector means;
  Vector log_sds;
  Vector log_noises;  // of the variance: one, or one for each regime
  std::vector<Kernel> kernels;
  Table fourier_features;  // a row of frequencies for each input, then one of phases
};

/// Where each part begins when the parameters are packed into one vector.
struct Layout {
  explicit Layout(const Parameters& parameters);

  Index weights = 0;
  Index means;
  Index log_sds;
  Index log_noises;
  std::vector<Indices> kernels;
  Index fourier_features;
  Index size;
};

Vector pack(const Parameters& parameters);
/// Parameters with the shapes of `like`. Each correlation also learns its offset.
Parameters unpack(Parameters like, const Vector& packed);

/// Independent normal priors on the packed parameters, and a penalty of `sharpness` times the
/// shares' impurity.
struct Prior {
  /// The normal part of the negative log prior, less its constant. Adds its gradient.
  double penalty(const Vector& theta, Vector& gradient) const;
  void add_curvature(Matrix& curvature) const;

  Vector mean;
  Vector sd;
  double sharpness = 0;
};

}  // namespace regimes::surface
