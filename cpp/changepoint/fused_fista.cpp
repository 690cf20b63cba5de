// FISTA on the jumps d_t = b_t - b_(t-1). Products with their design are cumulative sums, and the
// unpenalized d_0 is minimized out by projection.

#include <cmath>

#include "changepoint/fused_block.hpp"
#include "support/matrices.hpp"
#include "support/momentum.hpp"
#include "support/packets.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kStepsBetweenChecks = 25;
constexpr double kCurvatureGrowth = 1.5;

// The rows are short and many, so a call for each would show. These two are inlined instead.

/// to = from + factor row.
EIGEN_ALWAYS_INLINE void add_row(Slice to, ConstSlice from, double factor, ConstSlice row) {
  using Lanes = Packets<kPacketSize>;
  Index j = 0;
  for (; j + kPacketSize <= to.size; j += kPacketSize)
    Lanes::load(&from[j]).add(factor, &row[j]).store(&to[j]);
  for (; j < to.size; ++j) to[j] = from[j] + factor * row[j];
}

EIGEN_ALWAYS_INLINE double dot_rows(ConstSlice a, ConstSlice b) {
  return Vector::Map(a.data, a.size).dot(Vector::Map(b.data, a.size));
}

/// Fills r with the residuals at these jumps and the best d_0, which it returns.
Vector residuals(const FusedBlock& block, const Table& jumps, Vector& r) {
  Vector b = Vector::Zero(jumps.cols());
  for (Index t = 0; t < block.times(); ++t) {
    add_row(b, b, 1, jumps.row(t));
    for (Index i = block.starts[t]; i < block.starts[t + 1]; ++i) {
      r[i] = block.y[i] - dot_rows(b, block.x.row(i));
    }
  }
  return block.project(r);
}

/// A gradient step from `point`, whose residuals are r, then group soft-thresholding.
void proximal_step(const FusedBlock& block, const Table& point, const Vector& r, double step,
                   Table& next) {
  Vector u = Vector::Zero(point.cols());
  for (Index t = block.times() - 1; t > 0; --t) {
    for (Index i = block.starts[t]; i < block.starts[t + 1]; ++i)
      add_row(u, u, r[i], block.x.row(i));
    const Slice jump = next.row(t);
    add_row(jump, point.row(t), step, u);
    const double norm = std::sqrt(dot_rows(jump, jump));
    const double threshold = step * block.penalties[t];
    const double share = norm > threshold ? 1 - threshold / norm : 0;
    for (Index j = 0; j < jump.size; ++j) jump[j] *= share;
  }
}

Steps accumulate(const Table& jumps, const Vector& first) {
  Steps steps;
  for (Index t = 1; t < jumps.rows(); ++t) {
    if (count_nonzero(jumps.row(t)) > 0) steps.jumps.push_back(t);
  }
  steps.values.resize(count(steps.jumps) + 1, jumps.cols());
  steps.values.row(0) = first;
  for (Index k = 0; k < count(steps.jumps); ++k) {
    steps.values.row(k + 1) = steps.values.row(k) + jumps.row(steps.jumps[k]);
  }
  return steps;
}

}  // namespace

FusedSolution solve_by_fista(const FusedBlock& block, const FusedOptions& options,
                             Execution& execution) {
  Table current = Table::Zero(block.times(), block.x.cols());
  Table previous = current;
  Table lookahead = current;
  Vector r = block.y;
  Vector previous_r = r;
  Vector lookahead_r = r;
  Vector first = Vector::Zero(block.x.cols());
  double curvature = largest_of(squared_column_norms(block.x.transpose())) + kTiny;
  const double rounding = square(1e3 * kEpsilon) * squared_norm(block.y);
  Momentum momentum;

  FusedSolution solution;
  for (Index& iteration = solution.iterations;; ++iteration) {
    if (iteration % kStepsBetweenChecks == 0 || iteration == options.max_iterations) {
      solution.steps = accumulate(current, first);
      const Certificate certificate = block.certify(solution.steps);
      solution.objective = certificate.objective;
      solution.gap = block.relative_gap(certificate);
      if (!(solution.gap > options.tolerance) || iteration == options.max_iterations) break;
    }
    previous.swap(current);
    previous_r.swap(r);
    for (;; curvature *= kCurvatureGrowth) {
      execution.poll();
      proximal_step(block, lookahead, lookahead_r, 1 / curvature, current);
      first = residuals(block, current, r);
      const double allowed = curvature * squared_distance(current, lookahead) + rounding;
      if (!(squared_distance(r, lookahead_r) > allowed)) break;
    }
    extrapolate(lookahead_r, previous_r, r, momentum.advance(lookahead, previous, current));
  }
  return solution;
}

}  // namespace regimes::changepoint
