#include "changepoint/fused_block.hpp"

#include <algorithm>
#include <cmath>

#include "support/matrices.hpp"

namespace regimes::changepoint {

FusedBlock::FusedBlock(const FusedProblem& problem, Index first_time, Index end_time)
    : x(problem.x.middleRows(problem.starts[first_time],
                             problem.starts[end_time] - problem.starts[first_time])),
      y(problem.y.segment(problem.starts[first_time], x.rows())),
      starts(problem.starts.begin() + first_time, problem.starts.begin() + end_time + 1),
      penalties(Vector::Ones(times())) {
  for (Index& start : starts) start -= problem.starts[first_time];
  std::copy_n(problem.penalties.data() + first_time, times() - 1, penalties.data() + 1);
  rounding_ = kEpsilon * squared_norm(y);
  const Matrix gram = product_nt(x.transpose(), x.transpose());
  require_of_data(std::isfinite(rounding_) && std::isfinite(sum_of(diagonal_of(gram))),
                  "X or y is too large to square. Rescale it.");
  normal_equations_ = SemidefiniteSolver(gram);
  pooled = project(y);
  pooled += project(y);
  rounding_ = std::max(1e3 * kEpsilon * rounding_, kTiny);
}

Vector FusedBlock::project(Vector& r) const {
  Vector cross = Vector::Zero(x.cols());
  add_rows(cross, 1, x, r);
  const Vector coefficients = normal_equations_.solve(cross);
  add_row_dots(r, -1, x, coefficients);
  return coefficients;
}

Certificate FusedBlock::certify(const Steps& steps) const {
  Certificate result;
  Vector r = y;
  const Index jumps = count(steps.jumps);
  for (Index k = 0; k <= jumps; ++k) {
    const Index first = k == 0 ? 0 : starts[steps.jumps[k - 1]];
    const Index rows = (k == jumps ? x.rows() : starts[steps.jumps[k]]) - first;
    add_row_dots(r.segment(first, rows), -1, x.middleRows(first, rows), steps.values.row(k));
    if (k == 0) continue;
    const double jump = std::sqrt(squared_distance(steps.values.row(k), steps.values.row(k - 1)));
    result.objective += penalties[steps.jumps[k - 1]] * jump;
  }
  result.objective += squared_norm(r) / 2;

  project(r);
  result.dual_ratios = Vector::Zero(times());
  Vector u = Vector::Zero(x.cols());
  for (Index t = times() - 1; t > 0; --t) {
    for (Index i = starts[t]; i < starts[t + 1]; ++i) add_scaled(u, r[i], x.row(i));
    result.dual_ratios[t] = norm_of(u) / penalties[t];
  }
  const double shrink = 1 / std::max(1.0, largest_of(result.dual_ratios));
  result.lower_bound = shrink * dot(y, r) - square(shrink) * squared_norm(r) / 2;
  return result;
}

double FusedBlock::relative_gap(const Certificate& certificate) const {
  if (is_exact(certificate)) return 0;
  return std::max(0.0, 1 - certificate.lower_bound / certificate.objective);
}

}  // namespace regimes::changepoint
