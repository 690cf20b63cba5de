// Newton's method on the dual, whose variable is the residual u: the weights are the projection of
// -a u / ridge on the simplex, and u solves a' w(u) - b - u = 0. That is linear once the weights'
// support is known, so the method ends in a few steps.

#include "effect/simplex.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::effect {
namespace {

constexpr int kMaxIterations = 300;
constexpr int kMaxHalvings = 50;
constexpr double kTolerance = 1e-9;  // on the dual's gradient, relative to the data

void project(Vector& w) {
  std::vector<double> sorted(w.data(), w.data() + w.size());
  std::sort(sorted.begin(), sorted.end(), std::greater<>());
  double total = -1;
  double threshold = 0;
  for (Index k = 0; k < w.size() && (k == 0 || sorted[k] > threshold); ++k) {
    total += sorted[k];
    threshold = total / real(k + 1);
  }
  for (Index k = 0; k < w.size(); ++k) w[k] = std::max(w[k] - threshold, 0.0);
}

struct Point {
  Point(const ConstTableView& a, const ConstVectorView& b, double ridge, Vector at)
      : u(std::move(at)), w(a.rows()), gradient(b.size()) {
    for (Index k = 0; k < a.rows(); ++k) w[k] = -dot({a.row(k).data(), a.cols()}, u) / ridge;
    project(w);
    for (Index t = 0; t < b.size(); ++t) gradient[t] = -b[t] - u[t];
    for (Index k = 0; k < a.rows(); ++k) add_scaled(gradient, w[k], {a.row(k).data(), a.cols()});
    value = dot(u, gradient) + (squared_norm(u) + ridge * squared_norm(w)) / 2;
  }

  Vector u, w, gradient;
  double value = 0;
};

/// I + the scatter of the rows in the support, over the ridge.
Matrix curvature(const ConstTableView& a, const Vector& w, double ridge) {
  Indices support;
  for (Index k = 0; k < w.size(); ++k) {
    if (w[k] > 0) support.push_back(k);
  }
  Matrix rows(a.cols(), count(support));
  for (Index t = 0; t < a.cols(); ++t) {
    double mean = 0;
    for (const Index k : support) mean += a(k, t) / real(count(support));
    for (Index j = 0; j < count(support); ++j) rows(t, j) = a(support[j], t) - mean;
  }
  Matrix result = identity(a.cols(), a.cols());
  multiply_nt(rows, rows, result, 1 / ridge, 1);
  return result;
}

}  // namespace

std::pair<Vector, bool> simplex_ridge(ConstTableView a, ConstVectorView b, double ridge,
                                      Execution& execution) {
  Point point(a, b, ridge, Vector::Zero(b.size()));
  const double enough = square(kTolerance) * (squared_norm(point.gradient) + ridge);
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    execution.poll();
    if (squared_norm(point.gradient) <= enough) return {point.w, true};
    Matrix factor = curvature(a, point.w, ridge);
    if (!cholesky(factor)) break;
    Matrix step = point.gradient;
    solve_cholesky(factor, step);
    for (int halving = 0; halving < kMaxHalvings; ++halving) {
      Vector u = point.u;
      add_scaled(u, std::ldexp(1.0, -halving), {step.data(), step.size()});
      Point next(a, b, ridge, std::move(u));
      const bool done = squared_norm(next.gradient) <= enough;
      if (next.value <= point.value && !done) continue;
      point = std::move(next);
      break;
    }
  }
  return {point.w, false};
}

}  // namespace regimes::effect
