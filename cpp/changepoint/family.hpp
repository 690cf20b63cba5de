#pragma once

// The response's distribution: normal, Poisson with a log link, or binomial with a logit link.
// With a dispersion a > 0 the last two become negative binomial and beta-binomial.

#include "changepoint/series.hpp"

namespace regimes::changepoint {

/// The weighted least-squares problem that matches the loss near one fit.
struct Working {
  Vector response;
  Vector weights;
};

/// Of one count. A dispersion a multiplies the variance by 1 + a * sensitivity.
struct CountMoments {
  double mean, variance, sensitivity;
};
CountMoments count_moments(const Series& series, Index i, double predictor);

/// A linear predictor from which reweighted least squares converges.
Vector starting_predictor(const Series& series);

/// Twice the weighted negative log-likelihood of row i without dispersion, less its minimum.
double deviance(const Series& series, Index i, double predictor);

/// What a dispersion adds to the deviance of a count.
double dispersion_loss(const Series& series, Index i, double mean, double dispersion);

/// The gradient is exact. Counts' variances below `least` are raised to it in the curvature.
Working linearize(const Series& series, const Vector& predictor, double least = 0);

/// Moves `predictor` toward `next` by a safe length. True, and no move, if they are as good as
/// equal.
bool newton_settles(const Series& series, Vector& predictor, const Vector& next);

}  // namespace regimes::changepoint
