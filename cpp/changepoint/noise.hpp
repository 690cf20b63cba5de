#pragma once

#include "changepoint/arma.hpp"

namespace regimes::changepoint {

/// A model of the errors. Times the root of the working weight and of `weights`, they follow
/// `arma`.
struct Noise {
  explicit Noise(Index rows = 0) : weights(Vector::Ones(rows)), excess(Vector::Zero(rows)) {}

  /// As in `Residuals`.
  Vector carry(const Series& series) const;

  Vector weights;  // one over the local variance, or over what dispersion adds to a count's
  Vector excess;   // added to an outlier's white variance
  std::vector<std::pair<Index, double>> outliers;  // their rows, and their errors in sds
  Arma arma;
  double dispersion = 0;
  Edges variance_edges;
  double criterion = 0;  // -2 log-likelihood, plus the penalties of all the above
};

struct NoiseOptions {
  bool white = false;  // independent errors with one variance and no outliers
  double least_variance = 0;
  double least_run_variance = 0;  // where the variance changes
  double jitter = 0;              // see `Residuals`
};

/// What a fit took from the residuals: all its `parameters`, and the `levels` and slopes among
/// them.
struct Freedom {
  double parameters, levels;
  Indices dates;  // of its changes
};

/// Improves on a `guess`, from the residuals of a linear predictor.
Noise estimate_noise(const Series& series, const Vector& predictor, const Freedom& used,
                     const Noise& guess, const NoiseOptions& options);

/// That for counts.
Noise count_noise(const Series& series, const Vector& predictor, const Freedom& used,
                  const Noise& guess, const NoiseOptions& options);

/// From 0, if the residuals' steps undo each other as white noise's do, to 1, if they add up.
double wandering(const Series& series, const Vector& predictor);

}  // namespace regimes::changepoint
