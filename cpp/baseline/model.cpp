#include "baseline/model.hpp"

#include <algorithm>
#include <cmath>
#include <iterator>

#include "support/trigonometry.hpp"

namespace regimes::baseline {

double transformed(Transform transform, double y) {
  if (transform == kSqrt) return y >= 0 ? std::sqrt(y) : std::nan("");
  if (transform == kLog) return y > 0 ? std::log(y) : std::nan("");
  return y;
}

double restored(Transform transform, double x) {
  constexpr double kLargestLogarithm = 300;  // far ahead, squares stay finite
  if (transform == kSqrt) return square(std::max(x, 0.0));
  return transform == kLog ? std::exp(std::min(x, kLargestLogarithm)) : x;
}

Indices Collection::offsets() const {
  Indices result{0};
  for (const Span& span : spans) result.push_back(result.back() + span.end - span.first);
  return result;
}

double Collection::filter_flops(const Design& design) const {
  double rows = 0;
  for (const Span& span : spans) rows += real(span.end);
  return 3 * rows * square(real(design.states()));
}

Series::Series(const Design& design_, const Collection& collection, Index number)
    : design(design_) {
  const Span& span = collection.spans[number];
  judged_ = span.first > 0 && design.effects == 0 ? span.first : span.end;
  const Index width = design.regressors();
  table.assign(kMovingStates + (span.end + 1) * width, 0);
  double* x = table.data() + kMovingStates;
  std::vector<double> turns(span.end);
  std::vector<double> cosines(span.end);
  std::vector<double> sines(span.end);
  Index column = 0;
  for (const Harmonic& harmonic : design.harmonics) {
    const double frequency = harmonic.order / design.periods[harmonic.season];
    for (Index t = 0; t < span.end; ++t) turns[t] = frequency * real(t);
    cosine_and_sine(span.end, turns.data(), cosines.data(), sines.data());
    for (Index t = 0; t < span.end; ++t) {
      x[t * width + column] = cosines[t];
      x[t * width + column + 1] = sines[t];
    }
    column += 2;
  }
  for (Index t = 0; t < span.end; ++t) {
    for (Index j = 0; j < design.inputs; ++j) {
      x[t * width + column + j] = collection.inputs(span.start + t, j);
    }
  }

  values.assign(span.end, std::nan(""));
  double size = 0;
  for (Index t = 0; t < span.known; ++t) {
    values[t] = collection.values(span.start + t, span.channel);
    if (has(t)) size = std::max(size, std::abs(values[t]));
  }
  if (size > 0) unit = std::ldexp(1.0, std::ilogb(size));
  for (double& value : values) value /= unit;
  describe();
}

/// Half as far again below the median as the least value is.
void Series::find_floor() {
  floor = 0;
  const auto end = values.begin() + judged_;
  if (std::none_of(values.begin(), end, [](double y) { return y < 0; })) return;
  std::vector<double> seen;
  std::copy_if(values.begin(), end, std::back_inserter(seen), [](double y) { return y == y; });
  const auto median = seen.begin() + count(seen) / 2;
  std::nth_element(seen.begin(), median, seen.end());
  const double least = *std::min_element(seen.begin(), median + 1);
  floor = least - (*median - least) / 2;
}

void Series::describe() {
  find_floor();
  targets.resize(rows());
  observed = 0;
  largest = 0;
  first_observed = rows();
  for (Index t = 0; t < rows(); ++t) {
    if (has(t) && observed++ == 0) first_observed = t;
    if (has(t) && t < judged_) largest = std::max(largest, values[t] - floor);
    for (const Transform transform : {kIdentity, kSqrt, kLog}) {
      const double value = transformed(transform, values[t] - floor);
      if (t == first_observed) origins[transform] = value;
      targets[t][transform] = value - origins[transform];
    }
  }
}

}  // namespace regimes::baseline
