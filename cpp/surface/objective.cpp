#include "surface/objective.hpp"

#include <algorithm>
#include <cmath>

#include "support/trigonometry.hpp"

namespace regimes::surface {
namespace {

constexpr Index kRowsPerTask = 2048;
constexpr Index kCurvatureSample = 2500;
/// A regime's weight stops falling here, short of where its square would turn subnormal.
constexpr double kLeastLogWeight = -60;

}  // namespace

/// The mixture at one point, and the chain rule from a row's derivatives back to the parameters.
class Objective::Evaluation {
 public:
  Evaluation(const Objective& objective, const Vector& theta, Execution& execution)
      : o_(objective),
        layout_(objective.layout_),
        theta_(theta),
        sds_(theta.segment(layout_.first_sd(), layout_.terms()).array().exp()),
        noises_(theta.segment(layout_.first_noise(), layout_.noises).array().exp()),
        shares_(o_.rows(), layout_.regimes()),
        loads_(o_.rows(), layout_.terms()),
        cosines_(o_.rows(), layout_.fourier_features),
        sines_(o_.rows(), layout_.fourier_features),
        mixture{layout_.kernels, Matrix(o_.rows(), layout_.terms()), Vector(o_.rows()),
                Vector(o_.rows())} {
    for (Kernel& kernel : mixture.kernels) {
      for (Correlation& part : kernel)
        part.parameters = theta.segment(part.offset, part.parameters.size());
    }
    over_rows(execution, [&](Index, Index first, Index end) {
      Vector turns(layout_.fourier_features);
      for (Index i = first; i < end; ++i) fill_row(i, turns);
    });
    totals_ = shares_.colwise().sum();
    purities_ = shares_.colwise().squaredNorm().transpose().cwiseQuotient(totals_);
  }

  template <class Action>
  void over_rows(Execution& execution, Action action) const {
    execution.for_each(tasks(), 60 * real(o_.rows() * (layout_.width() + 8)), [&](Index task) {
      action(task, task * kRowsPerTask, std::min((task + 1) * kRowsPerTask, o_.rows()));
    });
  }

  Index tasks() const { return (o_.rows() + kRowsPerTask - 1) / kRowsPerTask; }
  double impurity() const { return real(layout_.regimes()) - purities_.sum(); }

  /// `adjoint` is a row of MixtureGradient::by_row; `sharpness` adds that row's penalty.
  void backpropagate_row(Index i, const double* adjoint, double sharpness, double* gradient) const {
    const Index terms = layout_.terms(), regimes = layout_.regimes();
    const double on_noise = adjoint[terms], on_residual = adjoint[terms + 1];
    for (Index j = 0; j < terms; ++j) {
      gradient[layout_.first_mean() + j] -= on_residual * loads_(i, j);
      gradient[layout_.first_sd() + j] += adjoint[j] * loads_(i, j) * sds_[j];
    }
    const auto on_share = [&](Index r) {
      double total = on_noise * noises_[r % layout_.noises];
      if (sharpness > 0) total += sharpness * (2 * shares_(i, r) - purities_[r]) / totals_[r];
      for (Index j = 0; j < terms; ++j) {
        total += layout_.loadings(r, j) *
                 (adjoint[j] * sds_[j] - on_residual * theta_[layout_.first_mean() + j]);
      }
      return total;
    };
    double average = 0;
    for (Index r = 0; r < regimes; ++r) {
      gradient[layout_.first_noise() + r % layout_.noises] +=
          on_noise * shares_(i, r) * noises_[r % layout_.noises];
      average += shares_(i, r) * on_share(r);
    }
    const Index features = layout_.features, fourier_features = layout_.fourier_features;
    for (Index r = 0; r + 1 < regimes; ++r) {
      const double on_w = shares_(i, r) * (on_share(r) - average);
      double* on_weights = gradient + r * layout_.width();
      Vector::Map(on_weights, features) += on_w * o_.features_.row(i);
      if (fourier_features == 0) continue;
      Vector::Map(on_weights + features, fourier_features) += on_w * cosines_.row(i);
      const auto slopes = theta_.segment(r * layout_.width() + features, fourier_features)
                              .cwiseProduct(sines_.row(i).transpose());
      for (Index d = 0; d <= o_.inputs(); ++d) {
        const double x = d < o_.inputs() ? o_.points_(i, d) : 1;
        Vector::Map(gradient + o_.first_wave_ + d * fourier_features, fourier_features) -=
            2 * kPi * on_w * x * slopes;
      }
    }
  }

 private:
  void fill_row(Index i, Vector& turns) {
    const Index fourier_features = layout_.fourier_features, last = layout_.regimes() - 1;
    if (fourier_features > 0) {
      turns = theta_.tail(fourier_features);
      for (Index d = 0; d < o_.inputs(); ++d)
        turns += o_.points_(i, d) *
                 theta_.segment(o_.first_wave_ + d * fourier_features, fourier_features);
      cosine_and_sine(fourier_features, turns.data(), &cosines_(i, 0), &sines_(i, 0));
    }
    double* s = &shares_(i, 0);
    s[last] = 0;
    for (Index r = 0; r < last; ++r) {
      const auto weights = theta_.segment(r * layout_.width(), layout_.width());
      s[r] = o_.features_.row(i).dot(weights.head(layout_.features)) +
             cosines_.row(i).dot(weights.tail(fourier_features));
    }
    const double top = *std::max_element(s, s + last + 1);
    double total = 0;
    for (Index r = 0; r <= last; ++r)
      total += s[r] = std::exp(std::max(s[r] - top, kLeastLogWeight));
    mixture.noise[i] = layout_.least_noise;
    for (Index r = 0; r <= last; ++r)
      mixture.noise[i] += (s[r] /= total) * noises_[r % layout_.noises];
    mixture.residuals[i] = o_.y_[i];
    for (Index j = 0; j < layout_.terms(); ++j) {
      loads_(i, j) = 0;
      for (Index r = 0; r <= last; ++r) loads_(i, j) += s[r] * layout_.loadings(r, j);
      mixture.scales(i, j) = loads_(i, j) * sds_[j];
      mixture.residuals[i] -= loads_(i, j) * theta_[layout_.first_mean() + j];
    }
  }

  const Objective& o_;
  const Layout& layout_;
  const Vector& theta_;
  Vector sds_, noises_, totals_, purities_;
  Table shares_, loads_, cosines_, sines_;

 public:
  Mixture mixture;
};

Objective::Objective(Layout layout, Prior prior, Table points, Table features, Vector y)
    : layout_(std::move(layout)),
      prior_(std::move(prior)),
      points_(std::move(points)),
      features_(std::move(features)),
      y_(std::move(y)),
      first_wave_(layout_.first_kernel()) {
  for (Kernel& kernel : layout_.kernels) {
    require(count(kernel) == inputs(), "A kernel needs a part for each input.");
    for (Correlation& part : kernel)
      part.offset = first_wave_, first_wave_ += part.parameters.size();
  }
  size_ = first_wave_ + layout_.fourier_features * (inputs() + 1);
  require(layout_.loadings.size() > 0 && count(layout_.kernels) == layout_.terms() &&
              layout_.noises > 0 && layout_.fourier_features >= 0 && points_.rows() == rows() &&
              features_.rows() == rows() && features_.cols() == layout_.features &&
              prior_.mean.size() == size_ && prior_.sd.size() == size_,
          "The model's parts have sizes that do not agree.");
}

Mixture Objective::mixture(const Vector& theta, Execution& execution) const {
  return Evaluation(*this, theta, execution).mixture;
}

double Objective::evaluate(const Likelihood& likelihood, const Vector& theta, Vector& gradient,
                           Execution& execution) const {
  gradient.setZero(size_);
  if (!theta.allFinite()) return kInfinity;
  const Evaluation at(*this, theta, execution);
  MixtureGradient adjoint(rows(), layout_.terms(), size_);
  const double value = likelihood.evaluate(at.mixture, adjoint, execution);
  if (!std::isfinite(value)) return kInfinity;
  Matrix parts = Matrix::Zero(size_, at.tasks());
  at.over_rows(execution, [&](Index task, Index first, Index end) {
    for (Index i = first; i < end; ++i)
      at.backpropagate_row(i, &adjoint.by_row(i, 0), prior_.sharpness, &parts(0, task));
  });
  const Vector deviations = (theta - prior_.mean).cwiseQuotient(prior_.sd);
  gradient = deviations.cwiseQuotient(prior_.sd) - adjoint.kernels - parts.rowwise().sum();
  if (!gradient.allFinite()) return kInfinity;
  return deviations.squaredNorm() / 2 + prior_.sharpness * at.impurity() - value;
}

VecchiaBackend::Information Objective::information(const VecchiaBackend& vecchia,
                                                   const Vector& theta, Index sample,
                                                   bool with_observed, Execution& execution) const {
  const Evaluation at(*this, theta, execution);
  const auto chain = [&](const Sensitivity& sensitivity, VectorView gradient) {
    for (Index p = 0; p < sensitivity.by_row.rows(); ++p) {
      if (sensitivity.rows[p] >= 0)
        at.backpropagate_row(sensitivity.rows[p], &sensitivity.by_row(p, 0), 0, gradient.data());
    }
  };
  return vecchia.information(at.mixture, size_, sample, with_observed, chain, execution);
}

Minimum Objective::optimize(const Likelihood& likelihood, const VecchiaBackend& vecchia,
                            const Vector& start, const Vector& max_step, Index max_iterations,
                            double tolerance, Execution& execution) const {
  const SmoothProblem problem{
      [&](const Vector& theta, Vector& gradient) {
        return evaluate(likelihood, theta, gradient, execution);
      },
      [&](const Vector& theta) {
        Matrix curvature = information(vecchia, theta, kCurvatureSample, false, execution).expected;
        curvature.diagonal() += prior_.sd.cwiseAbs2().cwiseInverse();
        return curvature;
      },
      max_step};
  return minimize(problem, start, max_iterations, tolerance, execution);
}

}  // namespace regimes::surface
