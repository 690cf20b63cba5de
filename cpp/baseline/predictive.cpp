#include "baseline/predictive.hpp"

#include <algorithm>
#include <cmath>

#include "baseline/lanes.hpp"

namespace regimes::baseline {
namespace {

/// A normal this many sds above 0 has three parts in 100,000 below it, which are ignored.
constexpr double kClearOfZero = 4;
/// The exponential of a Student t has no mean, and its tail is beyond belief. So from this many
/// times the largest value on, the logarithm goes on as a straight line.
constexpr double kKnee = 10;
constexpr double kQuantileTolerance = 1e-4;  // in normal deviates, before the last Newton step
constexpr double kOutOfRange = -1e30;  // in place of the root or logarithm of a negative number
constexpr int kMaxIterations = 100;

double normal_below(double z) { return 0.5 * std::erfc(-z / std::sqrt(2.0)); }
double normal_density(double z) { return std::exp(-0.5 * (z * z + kLogTwoPi)); }
double wallace_factor(double freedom) { return (8 * freedom + 1) / (8 * freedom + 3); }

/// E max(z + N(0, 1), 0)^k, for k = 0, 1, 2 and 4.
struct Censored {
  explicit Censored(double z) : share(normal_below(z)) {
    first = z * share + normal_density(z);
    second = z * first + share;
    fourth = z * (z * second + 2 * first) + 3 * second;
  }
  double share, first, second, fourth;
};

/// Cutting a normal off at 0 raises its mean: by three quarters for an event on one day in ten. So
/// only the lasting part is cut, and the normal is chosen whose cut has that mean, and that
/// variance plus the noise's.
void keep_moments_above_zero(double noise, double& centre, double& scale) {
  constexpr double kLowest = -3;  // one value in 700 is above 0
  const double lasting = std::sqrt(std::max(square(scale) - noise, 1e-12 * square(scale)));
  const Censored signal(std::max(centre / lasting, kLowest));
  const double mean = lasting * signal.first;
  const double wanted = std::log((square(lasting) * signal.second + noise) / square(mean));
  double z = std::max(centre / scale, kLowest);
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    const Censored cut(z);
    const double slope = 2 * (cut.first / cut.second - cut.share / cut.first);
    const double next =
        std::max(z - (std::log(cut.second / square(cut.first)) - wanted) / slope, kLowest);
    const bool settled = std::abs(next - z) < 1e-2;
    z = next;
    if (settled) break;
  }
  scale = mean / Censored(z).first;
  centre = z * scale;
}

std::pair<double, double> mean_and_variance(Transform transform, double centre, double scale,
                                            bool non_negative, double knee) {
  if (transform == kLog) {
    const double variance = square(scale);
    const double z = (std::log(knee) - centre) / std::max(scale, 1e-100);
    if (z > kClearOfZero + 2 * scale) {
      const double mean = std::exp(centre + variance / 2);
      return {mean, square(mean) * std::expm1(variance)};
    }
    const auto below = [&](double k) {
      return std::exp(k * (centre + k * variance / 2) + std::log(normal_below(z - k * scale)));
    };
    const Censored above(-z);
    const double mean = below(1) + knee * (above.share + scale * above.first);
    const double tail = above.share + 2 * scale * above.first + variance * above.second;
    return {mean, std::max(below(2) + square(knee) * tail - square(mean), 0.0)};
  }
  if ((!non_negative && transform == kIdentity) || centre >= kClearOfZero * scale) {
    if (transform == kIdentity) return {centre, square(scale)};
    return {square(centre) + square(scale),
            square(scale) * (4 * square(centre) + 2 * square(scale))};
  }
  const Censored cut(centre / scale);
  if (transform == kIdentity) {
    return {scale * cut.first, square(scale) * (cut.second - square(cut.first))};
  }
  return {square(scale) * cut.second, square(square(scale)) * (cut.fourth - square(cut.second))};
}

}  // namespace

double normal_deviate(double t, double freedom) {
  return wallace_factor(freedom) * std::sqrt(freedom * std::log1p(t * t / freedom));
}

Predictive::Predictive(const Posterior& posterior, const Series& series)
    : posterior_(posterior),
      non_negative_(series.floor == 0),
      knee_(kKnee * std::max(series.largest, kTiny)),
      log_knee_(std::log(knee_)),
      weights_((count(posterior) + kLanes - 1) / kLanes * kLanes, 0.0),
      centres_(weights_),
      scales_(weights_.size(), 1.0),
      freedoms_(scales_) {
  for (Index k = 0; k < count(posterior); ++k) weights_[k] = posterior[k].weight;
}

void Predictive::set(Index first, const Moments& moments) {
  for (Index k = first; k < std::min(first + kLanes, count(posterior_)); ++k) {
    centres_[k] = moments.mean[k - first];
    scales_[k] = std::sqrt(moments.variance[k - first]);
    freedoms_[k] = std::max(moments.freedom[k - first], 1.0);
    const bool near_zero = scales_[k] > 0 && centres_[k] < kClearOfZero * scales_[k];
    if (non_negative_ && near_zero && posterior_[k].transform != kLog) {
      keep_moments_above_zero(moments.noise[k - first], centres_[k], scales_[k]);
    }
  }
}

double Predictive::value(Index component, double t) const {
  const Transform transform = posterior_[component].transform;
  const double x = centres_[component] + scales_[component] * t;
  if (transform == kLog && x > log_knee_) return knee_ * (1 + x - log_knee_);
  return non_negative_ ? std::max(restored(transform, x), 0.0) : restored(transform, x);
}

std::pair<double, double> Predictive::moments() const {
  double total = 0;
  double mean = 0;
  double squares = 0;
  for (Index k = 0; k < count(posterior_); ++k) {
    const auto [own, variance] =
        mean_and_variance(posterior_[k].transform, centres_[k], scales_[k], non_negative_, knee_);
    const double gap = own - mean;
    const double widening = freedoms_[k] > 3 ? freedoms_[k] / (freedoms_[k] - 2) : 3;
    total += weights_[k];
    mean += gap * weights_[k] / total;
    squares += weights_[k] * (gap * (own - mean) + widening * variance);
  }
  return {mean, std::sqrt(std::max(squares, 0.0))};
}

std::pair<double, double> Predictive::distribution(double y) const {
  const double positive = std::max(y, kTiny);
  const double root = std::sqrt(positive);
  const double logarithm = y > knee_ ? log_knee_ + y / knee_ - 1 : std::log(positive);
  const double values[kTransforms] = {y, y < 0 ? kOutOfRange : root,
                                      y < 0 ? kOutOfRange : logarithm};
  const double slopes[kTransforms] = {1, y > 0 ? 0.5 / root : 0,
                                      y > 0 ? 1 / std::min(y, knee_) : 0};
  Lanes below = 0.0;
  Lanes density = 0.0;
  for (Index k = 0; k < count(weights_); k += kLanes) {
    const auto own = [&](const double* by_transform) {
      return Lanes::from([&](Index lane) {
        return by_transform[posterior_[std::min(k + lane, count(posterior_) - 1)].transform];
      });
    };
    const Lanes weight = Lanes::load(&weights_[k]);
    const Lanes freedom = Lanes::load(&freedoms_[k]);
    const Lanes precision = 1.0 / larger(Lanes::load(&scales_[k]), 1e-100);
    const Lanes t = (own(values) - Lanes::load(&centres_[k])) * precision;
    const Lanes size = larger(larger(t, 0.0 - t), 1e-6);
    const Lanes factor = multiply_add(8.0, freedom, 1.0) / multiply_add(8.0, freedom, 3.0);
    const Lanes growth = 1.0 + size * size / freedom;
    const Lanes z = factor * lane_sqrt(freedom * lane_log(larger(growth, 1 + 1e-15)));
    const Lanes height = lane_exp(-0.5 * multiply_add(z, z, kLogTwoPi));
    // Abramowitz and Stegun's 26.2.17, which is within 8e-8.
    const Lanes u = 1.0 / multiply_add(0.2316419, z, 1.0);
    Lanes series = multiply_add(1.330274429, u, -1.821255978);
    for (const double c : {1.781477937, -0.356563782, 0.319381530})
      series = multiply_add(series, u, c);
    const Lanes tail = height * series * u;
    below = multiply_add(weight, if_less(t, 0.0, tail, 1.0 - tail), below);
    const Lanes slope = factor * factor * size / (z * growth) * precision * own(slopes);
    density = multiply_add(weight * height, slope, density);
  }
  return {below.sum(), density.sum()};
}

/// Newton's method, kept between the components' own quantiles by bisection.
double Predictive::quantile(double deviate) const {
  double lower = kInfinity;
  double upper = -kInfinity;
  double y = 0;
  double t = 0;
  for (Index k = 0; k < count(posterior_); ++k) {
    const double freedom = freedoms_[k];
    if (k == 0 || freedom != freedoms_[k - 1]) {
      t = std::sqrt(freedom * std::expm1(square(deviate / wallace_factor(freedom)) / freedom));
    }
    const double own = value(k, std::copysign(t, deviate));
    lower = std::min(lower, own);
    upper = std::max(upper, own);
    y += weights_[k] * own;
  }
  if (!(lower < upper)) return lower;
  const double probability = normal_below(deviate);
  if (non_negative_ && lower == 0 && distribution(0).first >= probability) return 0;
  const double tolerance = kQuantileTolerance * normal_density(deviate);
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    const auto [below, density] = distribution(y);
    (below < probability ? lower : upper) = y;
    const double next = y + (probability - below) / density;
    if (std::abs(probability - below) < tolerance)
      return std::clamp(density > 0 ? next : y, lower, upper);
    // Components on the log scale may lie many powers of ten apart.
    const double middle = lower > 0 ? std::sqrt(lower) * std::sqrt(upper)
                                    : lower + (upper - lower) / (non_negative_ ? 16 : 2);
    y = lower < next && next < upper ? next : middle;
  }
  return y;
}

}  // namespace regimes::baseline
