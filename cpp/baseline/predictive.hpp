#pragma once

#include "baseline/passes.hpp"

namespace regimes::baseline {

/// The normal deviate with the tail of Student's t. Wallace's (1959) formula: from ten degrees of
/// freedom, a 95% bound is right to a part in a thousand.
double normal_deviate(double t, double freedom);

/// The distribution of one value: a mixture of Student t, each on its own transformed scale.
class Predictive {
 public:
  /// Of a value above the series' floor. If that is 0, what would fall below it is 0.
  Predictive(const Posterior& posterior, const Series& series);

  /// Takes the moments of the components from `first` on.
  void set(Index first, const Moments& moments);

  /// The mean and standard deviation.
  std::pair<double, double> moments() const;
  /// At the probability that a standard normal has below `deviate`.
  double quantile(double deviate) const;
  /// One component's value at so many of its own scales from its centre.
  double value(Index component, double t) const;

 private:
  /// The probability below y, and the density there.
  std::pair<double, double> distribution(double y) const;

  const Posterior& posterior_;
  bool non_negative_;
  double knee_, log_knee_;
  std::vector<double> weights_, centres_, scales_, freedoms_;  // padded to whole lanes
};

}  // namespace regimes::baseline
