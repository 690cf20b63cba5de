#include "changepoint/noise.hpp"

#include <algorithm>
#include <cmath>

#include "changepoint/variance_changes.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// Residuals are clipped at this many standard deviations. Past it their loss grows as a logarithm.
constexpr double kClip = 3;
constexpr double kMostCorrelation = 0.99;
constexpr Index kVarianceRounds = 3;
/// With several rows at each time, the levels are taken for independent noise until the data
/// outweigh this number of times.
constexpr double kPriorTimes = 8;

/// The variance v at which residuals clipped at kClip * sqrt(v) have variance v.
double clipped_variance(const Vector& residuals, double freedom, double least) {
  double variance = std::max(squared_norm(residuals) / freedom, least);
  for (int round = 0; round < 200; ++round) {
    const double sum = sum_of_capped_squares(residuals, square(kClip) * variance);
    const double next = std::max(sum / freedom, least);
    if (next > 0.999 * variance) return next;
    variance = next;
  }
  return variance;
}

/// Each time's sum of squares, split into its level and the rest.
struct Split {
  Vector levels;
  Vector within;
};

/// Of the clipped residuals.
Split split_times(const Series& series, const Vector& scaled) {
  Vector clipped(scaled.size());
  set_clamped(clipped, scaled, -kClip, kClip);
  if (series.times() == series.rows()) return {std::move(clipped), Vector::Zero(series.times())};
  Split split{Vector(series.times()), Vector(series.times())};
  const Vector roots = roots_of(series.weights);
  for (Index t = 0; t < series.times(); ++t) {
    const Index first = series.starts[t];
    const Index rows = series.rows_between(t, t + 1);
    const ConstSlice values = clipped.segment(first, rows);
    const double weight = sum_of(series.weights.segment(first, rows));
    split.levels[t] = dot(values, roots.segment(first, rows)) / std::sqrt(weight);
    split.within[t] = std::max(squared_norm(values) - square(split.levels[t]), 0.0);
  }
  return split;
}

double serial_correlation(const Vector& levels, const Edges& edges) {
  double cross = 0;
  double squares = kTiny;
  for (Index k = 0; k + 1 < count(edges); ++k) {
    const Index pairs = edges[k + 1] - edges[k] - 1;
    const ConstSlice earlier = levels.segment(edges[k], pairs);
    const ConstSlice later = levels.segment(edges[k] + 1, pairs);
    cross += dot(earlier, later);
    squares += (squared_norm(earlier) + squared_norm(later)) / 2;
  }
  // Fitting a level to each segment biases the estimate down by about (1 + 3 rho) / its length.
  const double estimate = cross / squares;
  const double bias = (1 + 3 * estimate) * real(count(edges) - 1) / real(levels.size());
  return std::clamp(estimate + bias, 0.0, kMostCorrelation);
}

Vector innovations(const Vector& levels, const Edges& edges, double correlation) {
  const Index pairs = levels.size() - 1;
  Vector result(levels.size());
  set_sum(result.tail(pairs), 1, levels.tail(pairs), -correlation, levels.head(pairs));
  for (Index k = 0; k + 1 < count(edges); ++k) {
    result[edges[k]] = std::sqrt(1 - square(correlation)) * levels[edges[k]];
  }
  return result;
}

/// One value for each run between `edges`, repeated for its rows.
Vector by_row(const Series& series, const Edges& edges, const Vector& values) {
  Vector rows(series.rows());
  for (Index k = 0; k < values.size(); ++k) {
    rows.segment(series.starts[edges[k]], series.rows_between(edges[k], edges[k + 1]))
        .setConstant(values[k]);
  }
  return rows;
}

}  // namespace

Noise estimate_noise(const Series& series, const Edges& edges, const Vector& residuals,
                     double parameters, const NoiseOptions& options) {
  const double n = real(series.rows());
  const double times = real(series.times());
  const double segments = real(count(edges) - 1);
  const double free_share = std::max(n - parameters, 0.5) / n;
  Noise noise;
  noise.variance_edges = {0, series.times()};
  if (options.white) {
    const double squares = squared_norm(residuals);
    const double variance = std::max(squares / (free_share * n), options.least_variance);
    noise.weights = Vector::Constant(series.rows(), 1 / variance);
    noise.criterion = squares / variance + n * std::log(variance);
    return noise;
  }

  // Clipping needs the local variance, and finding where that changes needs clipped innovations.
  Vector variances = Vector::Ones(1);
  Vector sd;
  Vector scaled(series.rows());
  Vector shocks;
  Split split;
  for (Index round = 0;; ++round) {
    sd = by_row(series, noise.variance_edges, roots_of(variances));
    set_quotient(scaled, residuals, sd);
    variances *=
        clipped_variance(scaled, free_share * n, options.least_variance / least_of(variances));
    sd = by_row(series, noise.variance_edges, roots_of(variances));
    set_quotient(scaled, residuals, sd);
    split = split_times(series, scaled);
    noise.correlation = serial_correlation(split.levels, edges);
    shocks = innovations(split.levels, edges, noise.correlation);
    if (round == kVarianceRounds) break;

    Vector energy = split.within;
    add_product(energy, 1, shocks, shocks);
    for (Index t = 0; t < series.times(); ++t) energy[t] *= square(sd[series.starts[t]]);
    VarianceChanges changes = find_variance_changes(series, energy, options.least_variance);
    if (changes.variances.size() == 1 && variances.size() == 1) break;
    noise.variance_edges = std::move(changes.edges);
    variances = changes.variances;
    variances /= largest_of(variances);
  }

  const double least = options.least_variance / least_of(variances);
  const double shock_squares = squared_norm(shocks);
  const double within_squares = sum_of(split.within);
  noise.innovation_variance = std::max(shock_squares / (free_share * times), least);
  if (n >= times + kPriorTimes) {
    noise.within_variance = std::max(within_squares / (free_share * (n - times)), least);
    const double pooled = (shock_squares + kPriorTimes * noise.within_variance) /
                          (std::max(times - segments, 0.0) + kPriorTimes);
    noise.innovation_variance = std::max(pooled, noise.within_variance);
  } else {
    noise.within_variance = noise.innovation_variance;
  }
  noise.criterion =
      shock_squares / noise.innovation_variance + times * std::log(noise.innovation_variance) +
      within_squares / noise.within_variance + (n - times) * std::log(noise.within_variance) -
      segments * std::log(1 - square(noise.correlation)) +
      real(variances.size() - 1) * variance_change_penalty(series);
  for (Index k = 0; k < variances.size(); ++k) {
    const Index rows = series.rows_between(noise.variance_edges[k], noise.variance_edges[k + 1]);
    noise.criterion += real(rows) * std::log(variances[k]);
  }

  // However wild, an outlier must cost less than the two boundaries that would isolate it.
  const double most_loss = std::log(n);
  noise.weights = reciprocals_of(entrywise(sd, sd));
  for (Index i = 0; i < series.rows(); ++i) {
    const double excess = square(scaled[i] / kClip);
    if (excess <= 1) continue;
    noise.weights[i] /= excess;
    noise.criterion += std::min(square(kClip) * std::log(excess), most_loss);
    ++noise.outliers;
  }
  return noise;
}

}  // namespace regimes::changepoint
