#include "changepoint/family.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::changepoint {
namespace {

constexpr double kMostLogOdds = 30;  // beyond it, 1 - p is mostly rounding

double x_log_ratio(double x, double y) { return x > 0 ? x * std::log(x / y) : 0; }

/// log(Gamma(z)) less Stirling's approximation, within 1e-8 from z = 6 on.
double stirling_error(double z) {
  const double u = 1 / (z * z);
  return (1.0 / 12 - u * (1.0 / 360 - u / 1260)) / z;
}

/// log(Gamma(a + y) / (Gamma(a) a^y)). std::lgamma writes to a global, and cancels for a large a.
double log_rising(double y, double a) {
  if (y == 0) return 0;
  double z = a;
  double shifted = 1;
  while (z < 6) {
    shifted *= z / (z + y);
    z += 1;
  }
  const double shift = z > a ? std::log(shifted) + y * std::log(z / a) : 0;
  return shift + (z + y - 0.5) * std::log1p(y / z) - y + stirling_error(z + y) - stirling_error(z);
}

}  // namespace

CountMoments count_moments(const Series& series, Index i, double predictor) {
  if (series.family == Family::poisson) {
    const double mean = std::exp(std::clamp(predictor, -40.0, 80.0));
    return {mean, mean, mean};
  }
  const double odds = std::exp(std::clamp(predictor, -kMostLogOdds, kMostLogOdds));
  const double mean = series.trials[i] * odds / (1 + odds);
  return {mean, mean / (1 + odds), std::max(series.trials[i] - 1, 0.0)};
}

Vector starting_predictor(const Series& series) {
  Vector predictor = series.y;
  if (series.family == Family::gaussian) return predictor;
  // Each count moves toward the mean by up to a half, which keeps its logarithm finite.
  const double more = std::clamp(mean_of(series.y), 1e-3, 0.5);
  if (series.family == Family::poisson) {
    predictor.array() += more;
    set_logarithms(predictor, predictor);
    return predictor;
  }
  const double fewer = std::clamp(mean_of(series.trials) - mean_of(series.y), 1e-3, 0.5);
  for (Index i = 0; i < series.rows(); ++i) {
    predictor[i] = std::log((series.y[i] + more) / (series.trials[i] - series.y[i] + fewer));
  }
  return predictor;
}

double deviance(const Series& series, Index i, double predictor) {
  const double y = series.y[i];
  if (series.family == Family::gaussian) return series.weights[i] * square(y - predictor);
  const double mean = count_moments(series, i, predictor).mean;
  const double rest = series.family == Family::poisson
                          ? mean - y
                          : x_log_ratio(series.trials[i] - y, series.trials[i] - mean);
  return 2 * series.weights[i] * std::max(x_log_ratio(y, mean) + rest, 0.0);
}

double dispersion_loss(const Series& series, Index i, double mean, double dispersion) {
  const double y = series.y[i];
  const double size = 1 / dispersion;
  if (series.family == Family::poisson) {
    const double gain = log_rising(y, size) - (y + size) * std::log1p(mean / size) + mean;
    return -2 * series.weights[i] * gain;
  }
  const double trials = series.trials[i];
  const double share = mean / trials;
  const double gain = log_rising(y, share * size) + log_rising(trials - y, (1 - share) * size) -
                      log_rising(trials, size);
  return -2 * series.weights[i] * gain;
}

Working linearize(const Series& series, const Vector& predictor, double least) {
  if (series.family == Family::gaussian) return {series.y - series.offsets, series.weights};
  Working working{Vector(series.rows()), Vector(series.rows())};
  for (Index i = 0; i < series.rows(); ++i) {
    const CountMoments moments = count_moments(series, i, predictor[i]);
    const double error = series.y[i] - moments.mean;
    // A count far from its mean would otherwise send Newton's step out of range.
    const double curvature = std::max({moments.variance, least, std::abs(error) / 50});
    working.response[i] = predictor[i] - series.offsets[i] + error / curvature;
    working.weights[i] = series.weights[i] * curvature;
  }
  return working;
}

bool newton_settles(const Series& series, Vector& predictor, const Vector& next) {
  if (series.family == Family::gaussian) return true;
  // Judged on the means, since a run of zero counts sends its predictor to minus infinity.
  double decrement = 0;
  double longest = 0;
  for (Index i = 0; i < series.rows(); ++i) {
    const double step = next[i] - predictor[i];
    const bool outward = series.family == Family::binomial && step * predictor[i] > 0;
    if (!outward || std::abs(predictor[i]) < kMostLogOdds)
      decrement += count_moments(series, i, predictor[i]).variance * square(step);
    longest =
        std::max(longest, series.family == Family::poisson ? step : !outward * std::abs(step));
  }
  if (decrement <= 1e-14 * (sum_of(series.y) + 1)) return true;
  const double length = 1 / std::max(1.0, longest / 3);  // no rate grows more than twentyfold
  set_sum(predictor, 1 - length, predictor, length, next);
  return false;
}

}  // namespace regimes::changepoint
