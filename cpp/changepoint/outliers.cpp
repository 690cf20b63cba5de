#include "changepoint/outliers.hpp"

#include <algorithm>
#include <cmath>

#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// The rows on each side that tell an outlier from a noisy stretch: half the shortest such stretch.
constexpr Index kNeighbours = 10;
/// Each pass can peel one row from either end of a burst of outliers.
constexpr Index kOutlierPasses = 3;

/// In sds. A few rows this far out pay for a segment, while a single one does not.
constexpr double kPlainClip = 7;

/// The variance v at which values whose squares are capped at `cap` v have variance v.
double capped_variance(ConstSlice values, double cap, double freedom, double least) {
  double variance = std::max(squared_norm(values) / freedom, least);
  for (int round = 0; round < 200; ++round) {
    const double next = std::max(sum_of_capped_squares(values, cap * variance) / freedom, least);
    if (next > 0.99 * variance) return next;
    variance = next;
  }
  return variance;
}

}  // namespace

double outlier_penalty(const Series& series) { return 2 * std::log(real(series.rows())) + 3.5; }

void set_outliers_aside(Residuals& residuals, const Vector& all, double free_share,
                        const NoiseOptions& options, Noise& noise) {
  const Index n = all.size();
  const double penalty = outlier_penalty(residuals.series);
  for (Index pass = 0; pass < kOutlierPasses; ++pass) {
    const LeftOut alone = leave_one_out(residuals, all, noise.arma);
    Vector z(n);
    set_quotient(z, alone.errors, roots_of(alone.variances));
    const Series& series = residuals.series;
    const Edges runs =
        count(noise.variance_edges) > 2 ? noise.variance_edges : Edges{0, series.times()};
    const double least =
        std::max(options.least_variance, count(runs) > 2 ? options.least_run_variance : 0);
    Vector variances(n);
    for (Index k = 0; k + 1 < count(runs); ++k) {
      const Index first = series.starts[runs[k]];
      const Index rows = series.rows_between(runs[k], runs[k + 1]);
      variances.segment(first, rows)
          .setConstant(capped_variance(z.segment(first, rows), penalty, free_share * real(rows),
                                       least * noise.weights[first]));
    }
    set_product(z, 1, z, z);
    const auto typical = [&](Index first, Index end) {
      return quantile_of({z.data() + std::max<Index>(first, 0), z.data() + std::min(end, n)}, 0.5);
    };
    const auto overshadows = [&](Index j, Index i) {
      return noise.arma.share > 0 && j >= 0 && j < n && noise.excess[j] == 0 && z[j] > z[i];
    };
    Vector excess = Vector::Zero(n);
    bool changed = false;
    noise.outliers.clear();
    for (Index i = 0; i < n; ++i) {
      const double variance = variances[i];
      const bool was_wild = noise.excess[i] > 0;
      const double blur = residuals.jitter[i] / alone.variances[i];
      bool wild = z[i] > penalty * (variance + blur);
      // An outlier spoils the predictions of the rows beside it.
      wild = wild && (was_wild || !(overshadows(i - 1, i) || overshadows(i + 1, i)));
      wild = wild && z[i] > penalty * std::max(typical(i - kNeighbours, i),
                                               typical(i + 1, i + 1 + kNeighbours));
      if (wild) {
        excess[i] = alone.variances[i] * std::max(z[i] / (variance * square(kClip)) - 1, 0.1);
        noise.outliers.emplace_back(i, std::sqrt(z[i] / (variance + blur)));
      }
      residuals.values[i] = wild ? kLeftOut : all[i];
      changed = changed || wild != was_wild;
    }
    noise.excess = std::move(excess);
    if (!changed) return;
  }
}

Noise plainer(const Series& series, const Vector& predictor, const Noise& noise,
              const NoiseOptions& options) {
  Noise plain = noise;
  plain.arma = Arma();
  if (series.family != Family::gaussian || options.white) return plain;
  Vector errors = series.y - predictor;
  set_product(errors, 1, errors, roots_of(series.weights));
  const double variance = capped_variance(errors, outlier_penalty(series), real(series.rows()),
                                          options.least_variance + options.jitter);
  plain.weights.setConstant(1 / variance);
  plain.variance_edges = {0, series.times()};
  for (Index i = 0; i < series.rows(); ++i)
    plain.excess[i] = std::max(square(errors[i] / kPlainClip) / variance - 1, 0.0);
  return plain;
}

}  // namespace regimes::changepoint
