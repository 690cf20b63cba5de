#pragma once

#include "changepoint/series.hpp"

namespace regimes::changepoint {

/// A model of the errors. Scaled by sqrt(weights), they split into each time's level, which is
/// AR(1) and starts afresh in each segment, and independent deviations within the time.
struct Noise {
  Vector weights;  // one over the local variance, and less for an outlier
  double correlation = 0;
  double innovation_variance = 1;
  double within_variance = 1;
  Edges variance_edges;
  Index outliers = 0;
  double criterion = 0;  // -2 log-likelihood, plus the penalty for changes in variance
};

struct NoiseOptions {
  bool white = false;  // independent errors with one variance and no outliers
  double least_variance = 0;
};

/// Fits the model to the residuals of a segmentation that used up `parameters` degrees of freedom.
Noise estimate_noise(const Series& series, const Edges& edges, const Vector& residuals,
                     double parameters, const NoiseOptions& options);

}  // namespace regimes::changepoint
