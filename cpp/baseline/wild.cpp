#include "baseline/wild.hpp"

#include <algorithm>
#include <cmath>

#include "baseline/predictive.hpp"

namespace regimes::baseline {
namespace {

/// So large a share of the values may hide each other. More are the series' own heavy tail.
constexpr double kMostAtOnce = 0.02;
/// A wild value gives the rows that lean on it errors of up to about half its own.
constexpr double kEcho = 0.5;
/// Two wild values in a row hide each other. So such are set aside on trial at this share of the
/// threshold, and restored unless they pass all of it once the model is free of them.
constexpr double kOnTrial = 0.8;
/// Errors below this share of the largest value are rounding.
constexpr double kRounding = 1e-7;

}  // namespace

Indices WildValues::rows() const {
  Indices result;
  for (Index t = 0; t < series_.rows(); ++t) {
    if (!std::isnan(values_[t]) && !series_.has(t)) result.push_back(t);
  }
  return result;
}

Index WildValues::freedom() const {
  std::vector<double> seen;
  for (Index t = 0; t < series_.rows(); ++t) {
    if (series_.has(t)) seen.push_back(series_.values[t]);
  }
  const auto median = seen.begin() + count(seen) / 2;
  std::nth_element(seen.begin(), median, seen.end());
  const auto times = [&](double value) { return std::count(seen.begin(), seen.end(), value); };
  const bool mostly_one = 2 * times(*median) > count(seen);
  return count(seen) - 1 - times(mostly_one ? *median : 0);
}

/// In the units of the sum of squares.
double WildValues::squared_error(const Smoothed& smoothed, Transform transform, Index t) const {
  const Moments& moments = smoothed.rows[t].moments;
  const double value = values_[t] - series_.floor;
  const double error = transformed(transform, value) - moments.mean[0];
  if (std::isnan(error)) return kInfinity;
  if (std::abs(restored(transform, moments.mean[0]) - value) < kRounding * std::abs(values_[t]))
    return 0;
  if (moments.variance[0] == 0) return kInfinity;
  return square(error) / moments.variance[0] * smoothed.squares[0] / moments.freedom[0];
}

double WildValues::stretch(const Smoothed& smoothed, Transform transform, Index t) const {
  const double value = values_[t] - series_.floor;
  const double expected = smoothed.rows[t].moments.mean[0];
  const double error = transformed(transform, value) - expected;
  if (transform == kIdentity || !(error > 0)) return 1;
  const double slope = transform == kLog ? restored(kLog, expected) : 2 * expected;
  return slope > 0 ? square((value - restored(transform, expected)) / (slope * error)) : 1;
}

Indices WildValues::find(const Smoothed& smoothed, Transform transform) const {
  Indices seen;
  std::vector<double> errors;
  for (Index t = 0; t < series_.rows(); ++t) {
    if (!series_.has(t)) continue;
    seen.push_back(t);
    errors.push_back(squared_error(smoothed, transform, t));
  }
  const Index n = count(seen);
  const double total = smoothed.squares[0];
  const Index free = freedom();
  const double freedom_left = real(free - 1);
  Indices suspects;
  for (Index k = 0; k < n; ++k) {
    double limit = 0;
    if (k == n - 1) {
      limit = square(at_end_) * (total - errors[k]) / freedom_left /
              stretch(smoothed, transform, seen[k]);
    } else if (k > 0) {
      limit = std::max(smoothed.rows[seen[k]].shift[0], smoothed.rows[seen[k + 1]].shift[0]);
    }
    const double beside = std::max(k > 0 ? errors[k - 1] : 0, k + 1 < n ? errors[k + 1] : 0);
    if (errors[k] > std::max(limit, 0.0) && errors[k] >= beside) suspects.push_back(k);
  }
  std::sort(suspects.begin(), suspects.end(), [&](Index a, Index b) {
    return errors[a] > errors[b] || (errors[a] == errors[b] && a < b);
  });

  Index found = 0;
  double rest = total;
  const Index most =
      std::min({count(suspects), 2 + static_cast<Index>(kMostAtOnce * real(n)), free - 2});
  for (Index m = 1; m <= most; ++m) {
    const double error = errors[suspects[m - 1]];
    if (error < square(kEcho) * errors[suspects[0]]) break;
    rest -= error;
    if (m > 1 && rest < 0) break;  // the errors overlap
    const Index k = suspects[m - 1];
    const bool paired =
        k > 0 && k + 1 < n && std::max(errors[k - 1], errors[k + 1]) > kEcho * error;
    const double left = real(free - m);
    if (normal_deviate(std::sqrt(error * left / std::max(rest, kEpsilon * total)), left) >
        (paired ? kOnTrial : 1) * deviate_)
      found = m;
  }
  suspects.resize(found);
  for (Index& k : suspects) k = seen[k];
  return suspects;
}

bool WildValues::revise(const Component& model, Execution& execution) {
  if (finished_ || deviate_ == kInfinity || freedom() < 2) return false;
  const Posterior alone{model};
  const Smoothed smoothed = smooth(series_, Group(alone, 0), true, execution);
  const Indices found = find(smoothed, model.transform);
  bool changed = !found.empty();
  finished_ = found.empty();
  for (const Index t : found) series_.values[t] = std::nan("");
  const double left = real(freedom());
  for (const Index t : finished_ ? rows() : Indices{}) {
    const double ratio = squared_error(smoothed, model.transform, t) * left / smoothed.squares[0];
    if (normal_deviate(std::sqrt(ratio), left) > deviate_) continue;
    series_.values[t] = values_[t];
    changed = true;
  }
  if (changed) series_.describe();
  return changed;
}

}  // namespace regimes::baseline
