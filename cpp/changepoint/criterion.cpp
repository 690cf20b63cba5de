#include "changepoint/criterion.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

namespace regimes::changepoint {
namespace {

/// A random walk looks bent more often than it looks stepped. And a step beside a bend gains from
/// the choice of its date, as well as from its size.
constexpr double kBendMargin = 3;
/// What the best of many nearby steps gains by chance over a trend that is as good.
constexpr double kStepOverTrend = 6;

}  // namespace

double Criterion::penalty_of(Kind kind) const {
  if (kind == kStep) return boundary_penalty;
  return boundary_penalty + kBendMargin + (kind == kBoth ? slope_penalty + kBendMargin : 0);
}

double Criterion::penalty_of(const Changes& changes, bool trend, double inflation) const {
  double total = 0;
  // Two bends in a row are one change that takes some time, so the second's date is one of few.
  // These are the most that such pairs save up to this change and the last, each bend in one pair.
  double saved = 0;
  double saved_before = 0;
  for (Index k = 0; k < count(changes); ++k) {
    total += penalty_of(changes[k].kind);
    double paired = saved_before;
    if (!counted && k > 0 && changes[k - 1].kind == kBend && changes[k].kind == kBend) {
      const double length = real(changes[k].time - changes[k - 1].time);
      paired += penalty_of(kBend) - slope_penalty - 2 * std::log(length);
    }
    saved_before = std::exchange(saved, std::max(saved, paired));
  }
  if (!trend) return total;
  // A straight trend explains three quarters of a step, so at BIC's price it would hide weak ones.
  // Lasting errors blur the two, and then the trend is the safer account.
  const bool bends = std::any_of(changes.begin(), changes.end(), std::mem_fn(&Change::bends));
  const double as_rival = boundary_penalty - kStepOverTrend - 2 * std::log(inflation);
  return total - saved + std::max(slope_penalty, bends ? 0 : as_rival);
}

double Criterion::discount(Index k, double driver_share) {
  // At 2 log k, which is what coding the dates saves, segments of ten rows are often missed.
  return 3 * std::log(real(k)) * driver_share;
}

Changes Criterion::changes_at(const Indices& times) const {
  Changes changes;
  for (const Index time : times) changes.push_back({time, kinds == kBend ? kBend : kStep});
  return changes;
}

}  // namespace regimes::changepoint
