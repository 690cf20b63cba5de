#pragma once

// Errors of variance one: an AR(1) signal that the rows of one time share, plus white noise. With
// one row a time that is an ARMA(1, 1), and it nears a random walk as its coefficient nears 1.

#include <cmath>

#include "changepoint/series.hpp"

namespace regimes::changepoint {

struct Arma {
  double phi = 0;
  double share = 0;  // the signal's, of the variance
  /// The place on the grid that `fit_arma` climbs.
  int persistence = 0;
  int strength = 0;

  int parameters() const;
  double white() const { return 1 - share; }
  /// The signal's correlation across so many steps.
  double decay(double gap) const { return gap == 1 ? phi : std::pow(phi, gap); }
  /// The variance of the mean of one of so many equal `parts`, over that in white noise.
  double inflation(const Series& series, double parts) const;
};

constexpr double kLeftOut = std::numeric_limits<double>::quiet_NaN();

/// Residuals over their local sd, or `kLeftOut`.
struct Residuals {
  const Series& series;
  Vector values;
  /// The likelihood is averaged over white noise of this variance, added to each row.
  Vector jitter;
  /// For each time, the sd before it over its own. The signal does not jump where that changes.
  Vector carry;
};

struct Innovations {
  double squares = 0;
  double log_determinant = 0;
};

/// By the Kalman filter. `energy`, if not null, gets each row's squared standardized innovation.
Innovations innovations(const Residuals& residuals, const Arma& arma, double* energy = nullptr);

/// Each row's error and variance when it is predicted from all the others that are not left out.
struct LeftOut {
  Vector errors, variances;
};
LeftOut leave_one_out(const Residuals& residuals, ConstSlice all_values, const Arma& arma);

/// f_t = values_t + phi^(ticks_t - ticks_(t-1)) f_(t-1).
Vector decayed_sums(ConstSlice ticks, ConstSlice values, double phi);

struct ArmaOptions {
  double least_variance;  // of an innovation
  double levels;          // fitted to the series, each of which hides some correlation
  double penalty = 0;     // for each parameter
};

/// `loss` is -2 log-likelihood with the variance minimized out, plus the parameters' penalties.
/// Estimates minimize the `restricted` one, which is not biased toward white noise.
struct ArmaFit {
  Arma arma;
  double loss, restricted;
};
ArmaFit fit_arma(const Residuals& residuals, const Arma& guess, const ArmaOptions& options);
ArmaFit judge_arma(const Residuals& residuals, const Arma& arma, const ArmaOptions& options);

}  // namespace regimes::changepoint
