#include "changepoint/joinpoints.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::changepoint {
namespace {

/// a v^2 - 2 b v + c for the height v at a vertex, and the vertex and quadratic before it.
struct Quadratic {
  double a, b, c;
  Index time = 0, place = 0;

  double at(double v) const { return (a * v - 2 * b) * v + c; }
  double least() const { return c - b * b / a; }
};
using Quadratics = std::vector<Quadratic>;

/// The first point past `from` at which `other` falls below `own`.
double crossing(const Quadratic& own, const Quadratic& other, double from) {
  const double a = other.a - own.a;
  const double b = other.b - own.b;
  const double c = other.c - own.c;
  const double discriminant = b * b - a * c;
  if (discriminant <= 0) return kInfinity;
  const double root = std::sqrt(discriminant);
  const double falling = b > 0 ? c / (b + root) : (b - root) / a;
  return falling > from ? falling : kInfinity;
}

/// Those that are least somewhere between `low` and `high`.
Quadratics lower_envelope(const Quadratics& all, double low, double high) {
  Indices kept;
  for (double v = low; v <= high && !all.empty();) {
    Index best = 0;
    for (Index k = 1; k < count(all); ++k) best = all[k].at(v) < all[best].at(v) ? k : best;
    if (std::find(kept.begin(), kept.end(), best) == kept.end()) kept.push_back(best);
    double next = kInfinity;
    for (const Quadratic& other : all) next = std::min(next, crossing(all[best], other, v));
    v = next + 1e-9 * (high - low) + 1e-14 * std::abs(next) + kTiny;
  }
  Quadratics envelope;
  for (const Index k : kept) envelope.push_back(all[k]);
  return envelope;
}

}  // namespace

Changes best_joinpoints(const Series& series, const Working& working, Index bends, Index min_rows,
                        Execution& execution) {
  const Index last = series.times() - 1;
  std::vector<double> weights(last + 1, kTiny);
  std::vector<double> means(last + 1, 0.0);
  double bound = 0;  // the cost of a level line, which the best cannot pass
  const double centre = dot(working.weights, working.response) / sum_of(working.weights);
  for (Index t = 0; t <= last; ++t) {
    for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) {
      weights[t] += working.weights[i];
      means[t] += working.weights[i] * (working.response[i] - centre);
    }
    means[t] /= weights[t];
    bound += weights[t] * square(means[t]);
  }

  // [k][t]: with k straight pieces, the last of which ends at t.
  std::vector<std::vector<Quadratics>> layers(bends + 2, std::vector<Quadratics>(last + 1));
  layers[0][0] = {{weights[0], weights[0] * means[0], weights[0] * square(means[0])}};
  std::vector<Quadratics> offered(bends + 2);
  for (Index t = 1; t <= last; ++t) {
    execution.poll();
    if (t < last && series.rows_between(t, last + 1) < min_rows) continue;
    // Weighted sums over the times in (s, t], with d the distance back from t.
    double w = 0;
    double wd = 0;
    double wdd = 0;
    double wy = 0;
    double wdy = 0;
    double wyy = 0;
    for (Index s = t - 1; s >= 0; --s) {
      const double d = series.ticks[t] - series.ticks[s + 1];
      w += weights[s + 1];
      wd += weights[s + 1] * d;
      wdd += weights[s + 1] * d * d;
      wy += weights[s + 1] * means[s + 1];
      wdy += weights[s + 1] * means[s + 1] * d;
      wyy += weights[s + 1] * square(means[s + 1]);
      if (series.rows_between(s, t + (t == last)) < min_rows) continue;
      const double length = series.ticks[t] - series.ticks[s];
      const double on_start = wdd / square(length);
      const double cross = wd / length - on_start;
      for (Index k = t == last ? bends + 1 : 1; k <= bends + (t == last); ++k) {
        for (Index place = 0; place < count(layers[k - 1][s]); ++place) {
          const Quadratic& before = layers[k - 1][s][place];
          const double a = before.a + on_start;
          const double b = before.b + wdy / length;
          offered[k].push_back({w - 2 * cross - on_start - square(cross) / a,
                                wy - wdy / length - cross * b / a, before.c + wyy - b * b / a, s,
                                place});
        }
      }
    }
    const double radius = std::sqrt(bound / weights[t]);
    for (Index k = 1; k <= bends && t < last; ++k) {
      layers[k][t] = lower_envelope(offered[k], means[t] - radius, means[t] + radius);
      offered[k].clear();
    }
  }

  const Quadratics& whole = offered[bends + 1];
  if (whole.empty()) return {};
  const Quadratic* step =
      &*std::min_element(whole.begin(), whole.end(),
                         [](const auto& p, const auto& q) { return p.least() < q.least(); });
  Changes changes(bends);
  for (Index k = bends; k > 0; --k) {
    changes[k - 1] = {step->time, kBend};
    step = &layers[k][step->time][step->place];
  }
  return changes;
}

}  // namespace regimes::changepoint
