#include "changepoint/noise.hpp"

#include <algorithm>
#include <cmath>

#include "changepoint/family.hpp"
#include "changepoint/outliers.hpp"
#include "changepoint/variance_changes.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {

namespace {

/// What Student's t gains over the normal on these squared innovations, if it pays its penalty.
double heavy_tail_gain(const Vector& energy) {
  const double freedom = 4;  // the usual choice; 2 did as well on real series
  const double n = real(energy.size());
  const double variance = mean_of(energy);
  // A normal sample's kurtosis is 3.
  if (!(squared_norm(energy) > 3.5 * n * square(variance))) return 0;
  double scale = variance;
  Vector terms(energy.size());
  for (int step = 0; step < 4; ++step) {  // of EM, each of which halves the error
    double total = 0;
    for (Index i = 0; i < energy.size(); ++i) total += energy[i] / (freedom + energy[i] / scale);
    scale = (freedom + 1) * total / n;
  }
  set_scaled(terms, 1 / (freedom * scale), energy);
  terms.array() += 1;
  const double constant = std::log(freedom / 2) - std::log(9 * kPi / 16);  // twice log Gamma(5 / 2)
  const double loss = (freedom + 1) * sum_of_logs(terms) + n * (std::log(scale) + constant);
  return std::max(n * (std::log(variance) + 1) - loss - std::log(n), 0.0);
}

Noise normal_noise(const Series& series, const Vector& predictor, const Freedom& used,
                   const Noise& guess, const NoiseOptions& options) {
  const Index rows = series.rows();
  const double n = real(rows);
  const double freedom = std::max(n - used.parameters, 0.5);
  Vector errors = series.y - predictor;
  set_product(errors, 1, errors, roots_of(series.weights));
  if (options.white) {
    Noise noise(rows);
    const double squares = squared_norm(errors) + n * options.jitter;
    const double variance = std::max(squares / freedom, options.least_variance);
    noise.weights /= variance;
    noise.variance_edges = {0, series.times()};
    noise.criterion = squares / variance + n * std::log(variance);
    return noise;
  }

  // Until the end, weights are relative to the noisiest stretch.
  Noise noise = guess;
  noise.weights /= least_of(noise.weights);
  Residuals residuals{series, Vector(rows), Vector(rows), {}};
  Vector scaled(rows);
  const auto rescale = [&] {
    set_product(scaled, 1, errors, roots_of(noise.weights));
    residuals.carry = noise.carry(series);
    set_scaled(residuals.jitter, options.jitter, noise.weights);
    for (Index i = 0; i < rows; ++i)
      residuals.values[i] = noise.excess[i] > 0 ? kLeftOut : scaled[i];
  };
  rescale();
  set_outliers_aside(residuals, scaled, freedom / n, options, noise);
  ArmaOptions arma_options{options.least_variance, used.levels};
  ArmaFit fit = fit_arma(residuals, noise.arma, arma_options);

  Vector energy(rows);
  Innovations found = innovations(residuals, fit.arma, energy.data());
  const double usual = std::exp(found.log_determinant / n);  // an innovation's variance
  Vector by_time = Vector::Zero(series.times());
  for (Index t = 0; t < series.times(); ++t) {
    for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i)
      by_time[t] += usual * energy[i] / noise.weights[i];
  }
  const VarianceChanges runs = find_variance_changes(
      series, by_time, used.dates, options.least_variance, options.least_run_variance);
  const Index changes = runs.variances.size() - 1;
  double log_variances = 0;
  for (Index k = 0; k <= changes; ++k) {
    const double weight = largest_of(runs.variances) / runs.variances[k];
    const Index length = series.rows_between(runs.edges[k], runs.edges[k + 1]);
    noise.weights.segment(series.starts[runs.edges[k]], length).setConstant(weight);
    log_variances -= real(length) * std::log(weight);
  }
  const bool had_changes = count(noise.variance_edges) > 2;
  noise.variance_edges = runs.edges;
  if (changes > 0 || had_changes) {
    rescale();
    // A run that is held at its floor must not pull the others' scale down.
    if (changes > 0) arma_options.least_variance = largest_of(runs.variances);
    fit = judge_arma(residuals, fit.arma, arma_options);
    found = innovations(residuals, fit.arma, energy.data());
  }
  noise.arma = fit.arma;
  noise.weights /= std::max(found.squares / freedom, arma_options.least_variance / usual);
  noise.criterion = fit.loss + n * std::log(n / freedom) + freedom + log_variances + runs.penalty +
                    real(count(noise.outliers)) * outlier_penalty(series);
  for (Index i = 0; i < rows; ++i) {
    const double least = changes > 0 ? std::max(options.least_run_variance, options.least_variance)
                                     : options.least_variance;
    energy[i] = std::max(energy[i], least * noise.weights[i] * found.squares / (n * usual));
  }
  noise.criterion -= heavy_tail_gain(energy);
  return noise;
}

}  // namespace

Vector Noise::carry(const Series& series) const {
  Vector ratios = Vector::Ones(series.times());
  for (Index k = 1; k + 1 < count(variance_edges); ++k) {
    const Index row = series.starts[variance_edges[k]];
    ratios[variance_edges[k]] = std::sqrt(weights[row] / weights[row - 1]);
  }
  return ratios;
}

Noise estimate_noise(const Series& series, const Vector& predictor, const Freedom& used,
                     const Noise& guess, const NoiseOptions& options) {
  const auto estimate = series.family == Family::gaussian ? normal_noise : count_noise;
  return estimate(series, predictor, used, guess, options);
}

double wandering(const Series& series, const Vector& predictor) {
  const Index steps = series.times() - 1;
  if (steps < 3) return 0;
  const Vector residuals = series.y - predictor;
  const auto level = [&](Index t) {
    return mean_of(residuals.segment(series.starts[t], series.rows_between(t, t + 1)));
  };
  std::vector<double> moves(steps);
  for (Index t = 0; t < steps; ++t) moves[t] = level(t + 1) - level(t);
  // Clipped, so that changes and outliers count for little.
  const double low = quantile_of(moves, 0.1);
  const double high = quantile_of(moves, 0.9);
  Vector clipped(steps);
  set_clamped(clipped, {moves.data(), steps}, low, high);
  clipped.array() -= mean_of(clipped);
  const double correlation =
      dot(clipped.head(steps - 1), clipped.tail(steps - 1)) / (squared_norm(clipped) + 1e-20);
  // That is -0.5 in white noise, give or take 0.1 in fifty rows, and 0 in a random walk.
  return std::clamp(1 + correlation / 0.3, 0.0, 1.0) * (high - low > 1e-10);
}

}  // namespace regimes::changepoint
