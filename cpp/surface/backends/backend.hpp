#pragma once

// The one interface of the engines: a likelihood to train on, and a posterior to predict from.

#include <atomic>
#include <memory>
#include <optional>

#include "support/lazy.hpp"
#include "surface/conditioning.hpp"

namespace regimes::surface {

/// sum_j loads(t, j) (mean_j + sd_j f_j) at each of the points, without noise.
struct Targets {
  Index size() const { return points.rows(); }

  Table points;
  Matrix loads;
  /// Each target given its most telling rows, for what `Posterior::locality` says needs that.
  std::optional<Conditionals> local;
};

const Conditionals& neighbors_of(const Targets& targets);

/// Which of a posterior's results come from each target's neighbours alone.
enum class Locality { none, variances, all };

/// Mixtures at nearby parameters, with what a posterior can work out before it knows the targets.
struct Perturbations {
  std::vector<std::shared_ptr<const Mixture>> nearby;
  Table solved;
};

struct LogLikelihood {
  double value = 0;
  double standard_error = 0;  // of Monte Carlo, where that is used
};

/// A weighted sum of the latent functions at the rows: its variance at fixed parameters, and how
/// its mean changes under each of some nearby mixtures.
struct Total {
  double variance;
  Vector shifts;
};

/// The latent functions given the data, at fixed parameters: a linear smoother of the residuals.
/// Several threads may use one at once.
class Posterior {
 public:
  Posterior(Table points, std::shared_ptr<const Mixture> mixture)
      : points_(std::move(points)), mixture_(std::move(mixture)) {}
  virtual ~Posterior() = default;

  const Mixture& mixture() const { return *mixture_; }
  Index inputs() const { return points_.cols(); }
  virtual Locality locality() const = 0;

  /// Smoothing columns of `values` is in two parts, of which this does not depend on the targets.
  virtual Table solve(ConstTableView values, Execution& execution) const = 0;
  virtual Table project(const Targets& targets, ConstTableView solved,
                        Execution& execution) const = 0;

  Vector mean(const Targets& targets, Execution& execution) const;
  /// If local, then given fewer rows than there are, and so never too small.
  virtual Vector variance(const Targets& targets, Execution& execution) const;
  /// Only where it is exact. Otherwise joint results come from draws, by `solve` and `project`.
  virtual std::optional<Matrix> covariance(const Targets&, Execution&) const {
    return std::nullopt;
  }

  virtual Perturbations perturb(std::vector<std::shared_ptr<const Mixture>> nearby,
                                Execution&) const {
    return {std::move(nearby), {}};
  }
  /// How the mean changes under each of the nearby mixtures, to first order.
  Table mean_shifts(const Targets& targets, const Perturbations& perturbations,
                    Execution& execution) const;

  /// Of the sum over rows and functions with these `loads`, exactly and from one solve. Only where
  /// the posterior solves with all rows.
  virtual std::optional<Total> total(const Matrix&, const Perturbations&, Execution&) const {
    return std::nullopt;
  }

  /// As accurate as the predictions. `signs` are columns of random +-1, for Monte Carlo.
  virtual LogLikelihood log_likelihood(ConstTableView signs, Execution& execution) const = 0;
  /// The largest error in a few columns of the covariance, over the largest variance.
  virtual double interpolation_error(Execution&) const { return 0; }

  /// The residual of a solve that did not converge since this was last asked; else 0.
  double take_unconverged_residual() const { return unconverged_residual_.exchange(0); }

 protected:
  /// The part of `mean_shifts` that is in the smoothed residuals.
  virtual Table smoothing_shifts(const Targets& targets, const Perturbations& perturbations,
                                 Execution& execution) const = 0;
  const Table& solved_residuals(Execution& execution) const;

  Table points_;
  std::shared_ptr<const Mixture> mixture_;
  mutable std::atomic<double> unconverged_residual_{0};

 private:
  Lazy<Table> solved_residuals_;
};

/// An engine, on fixed points.
class Backend {
 public:
  explicit Backend(Table points) : points_(std::move(points)) {}
  virtual ~Backend() = default;

  Index rows() const { return points_.rows(); }
  Index inputs() const { return points_.cols(); }
  const Table& points() const { return points_; }

  /// Minus infinity where the engine cannot evaluate it. Several threads may call this at once.
  virtual double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                                Execution& execution) const = 0;
  virtual std::unique_ptr<Posterior> posterior(std::shared_ptr<const Mixture> mixture,
                                               Execution& execution) const = 0;

 private:
  Table points_;
};

inline double gaussian_log_density(double quadratic, double logdet, Index n) {
  return -(quadratic + logdet + real(n) * kLogTwoPi) / 2;
}

}  // namespace regimes::surface
