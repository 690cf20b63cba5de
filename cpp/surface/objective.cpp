#include "surface/objective.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::surface {
namespace {

constexpr Index kRowsPerTask = 2048;
constexpr Index kCurvatureSample = 2500;

}  // namespace

/// The mixture at one point, and the chain rule from a row's derivatives back to the parameters.
class Objective::Evaluation {
 public:
  Evaluation(const Objective& objective, const Vector& theta, Execution& execution)
      : o_(objective),
        at_(unpack(objective.like_, theta)),
        noises_(at_.log_noises.size()),
        fourier_(fourier_values(at_.fourier_features, o_.points_, execution)),
        shares(regime_logits(at_.weights, o_.features_, fourier_.cosines, execution)),
        mixture(mix(at_, shares, o_.y_)) {
    set_exponentials(noises_, 1, at_.log_noises, -kInfinity);
  }

  /// `adjoint` is a row of MixtureGradient::by_row; `sharpness` adds that row's penalty.
  void backpropagate_row(Index i, const double* adjoint, double sharpness, double* gradient) const {
    const Layout& layout = o_.layout_;
    const Index terms = at_.terms();
    const double on_noise = adjoint[terms];
    const double on_residual = adjoint[terms + 1];
    for (Index j = 0; j < terms; ++j) {
      gradient[layout.means + j] -= on_residual * mixture.loads(i, j);
      gradient[layout.log_sds + j] += adjoint[j] * mixture.scales(i, j);
    }

    double on_logits[kMostRegimes];
    for (Index r = 0; r < at_.regimes(); ++r) {
      const Index noise = noises_.size() > 1 ? r : 0;
      gradient[layout.log_noises + noise] += on_noise * shares.values(i, r) * noises_[noise];
      on_logits[r] = on_noise * noises_[noise];
      if (sharpness > 0) on_logits[r] -= sharpness * shares.impurity_slope(i, r);
      for (Index j = 0; j < terms; ++j) {
        on_logits[r] +=
            at_.loadings(r, j) * (adjoint[j] * mixture.sds[j] - on_residual * at_.means[j]);
      }
    }
    shares.backpropagate(i, on_logits);
    for (Index r = 0; r + 1 < at_.regimes(); ++r) backpropagate_logit(i, r, on_logits[r], gradient);
  }

 private:
  void backpropagate_logit(Index i, Index r, double adjoint, double* gradient) const {
    const Index fixed = at_.fixed_count();
    const Index size = at_.fourier_count();
    double* on_weights = gradient + o_.layout_.weights + r * (fixed + size);
    add_scaled({on_weights, fixed}, adjoint, o_.features_.row(i));
    if (size == 0) return;
    add_scaled({on_weights + fixed, size}, adjoint, fourier_.cosines.row(i));
    const ConstSlice weights(&at_.weights(r, fixed), size);
    for (Index d = 0; d <= o_.inputs(); ++d) {
      const double x = d < o_.inputs() ? o_.points_(i, d) : 1;
      const Slice on_features(gradient + o_.layout_.fourier_features + d * size, size);
      add_product(on_features, -2 * kPi * adjoint * x, weights, fourier_.sines.row(i));
    }
  }

  const Objective& o_;
  Parameters at_;
  Vector noises_;
  FourierValues fourier_;

 public:
  Shares shares;
  Mixture mixture;
};

Objective::Objective(Parameters like, Prior prior, Table points, Table features, Vector y)
    : like_(std::move(like)),
      layout_(like_),
      prior_(std::move(prior)),
      points_(std::move(points)),
      features_(std::move(features)),
      y_(std::move(y)) {
  require(like_.inputs() == inputs() && like_.fixed_count() == features_.cols() &&
              points_.rows() == rows() && features_.rows() == rows() &&
              prior_.mean.size() == size() && prior_.sd.size() == size(),
          "The model's parts have sizes that do not agree.");
}

double Objective::evaluate(const Backend& backend, const Vector& theta, Vector& gradient,
                           Execution& execution) const {
  gradient.setZero(size());
  if (!all_finite(theta)) return kInfinity;
  const Evaluation at(*this, theta, execution);
  MixtureGradient adjoint(rows(), like_.terms(), size());
  const double value = backend.log_likelihood(at.mixture, adjoint, execution);
  if (!std::isfinite(value)) return kInfinity;

  Matrix parts = Matrix::Zero(size(), rows() / kRowsPerTask + 1);
  execution.for_ranges(rows(), kRowsPerTask, 60 * real(rows() * (like_.weights.cols() + 8)),
                       [&](Index first, Index end) {
                         for (Index i = first; i < end; ++i) {
                           at.backpropagate_row(i, &adjoint.by_row(i, 0), prior_.sharpness,
                                                &parts(0, first / kRowsPerTask));
                         }
                       });
  gradient -= adjoint.kernels;
  for (Index k = 0; k < parts.cols(); ++k) gradient -= parts.col(k);
  const double penalty = prior_.penalty(theta, gradient) + prior_.sharpness * at.shares.impurity();
  return all_finite(gradient) ? penalty - value : kInfinity;
}

VecchiaBackend::Information Objective::information(const VecchiaBackend& vecchia,
                                                   const Vector& theta, Index sample,
                                                   bool with_observed, Execution& execution) const {
  const Evaluation at(*this, theta, execution);
  const auto chain = [&](const Sensitivity& sensitivity, VectorView gradient) {
    for (Index p = 0; p < sensitivity.by_row.rows(); ++p) {
      if (sensitivity.rows[p] < 0) continue;
      at.backpropagate_row(sensitivity.rows[p], &sensitivity.by_row(p, 0), 0, gradient.data());
    }
  };
  return vecchia.information(at.mixture, size(), sample, with_observed, chain, execution);
}

Minimum Objective::optimize(const Backend& backend, const VecchiaBackend& vecchia,
                            const Vector& start, const Vector& max_step, Index max_iterations,
                            double tolerance, Execution& execution) const {
  const SmoothProblem problem{
      [&](const Vector& theta, Vector& gradient) {
        return evaluate(backend, theta, gradient, execution);
      },
      [&](const Vector& theta) {
        Matrix curvature = information(vecchia, theta, kCurvatureSample, false, execution).expected;
        prior_.add_curvature(curvature);
        return curvature;
      },
      max_step};
  return minimize(problem, start, max_iterations, tolerance, execution);
}

}  // namespace regimes::surface
