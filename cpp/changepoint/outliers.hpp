#pragma once

#include "changepoint/noise.hpp"

namespace regimes::changepoint {

/// An outlier's error, in sds, is cut down to this by its `excess`.
constexpr double kClip = 3;

/// Leaves out the rows that are far from what their neighbours predict, and sets their `excess`.
/// `all` has every row's value, and `free_share` of them are not used up by the fit.
void set_outliers_aside(Residuals& residuals, const Vector& all, double free_share,
                        const NoiseOptions& options, Noise& noise);

/// About one normal series in thirty has a row that gains this much from being left out.
double outlier_penalty(const Series& series);

/// Independent errors with the variance of most rows, and only wild ones discounted. A
/// change that `noise` took for correlation, outliers or a noisy stretch stands out again.
Noise plainer(const Series& series, const Vector& predictor, const Noise& noise,
              const NoiseOptions& options);

}  // namespace regimes::changepoint
