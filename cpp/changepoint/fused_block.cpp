#include "changepoint/fused_block.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::changepoint {

FusedBlock::FusedBlock(const FusedProblem& problem, Index first_time, Index end_time)
    : x(problem.x.middleRows(problem.starts[first_time],
                             problem.starts[end_time] - problem.starts[first_time])),
      y(problem.y.segment(problem.starts[first_time], x.rows())),
      starts(problem.starts.begin() + first_time, problem.starts.begin() + end_time + 1),
      penalties(Vector::Ones(times())),
      normal_equations_(product_nt(x.transpose(), x.transpose())) {
  for (Index& start : starts) start -= problem.starts[first_time];
  penalties.tail(times() - 1) = problem.penalties.segment(first_time, times() - 1);
  rounding_ = kEpsilon * y.squaredNorm();
  require_of_data(std::isfinite(rounding_) && std::isfinite(x.squaredNorm()),
                  "X or y is too large to square. Rescale it.");
  pooled = project(y);
  pooled += project(y);
  rounding_ = std::max(1e3 * kEpsilon * rounding_, kTiny);
}

Vector FusedBlock::project(Vector& r) const {
  const Vector coefficients = normal_equations_.solve(x.transpose() * r);
  r.noalias() -= x * coefficients;
  return coefficients;
}

Certificate FusedBlock::certify(const Steps& steps) const {
  Certificate result;
  Vector r = y;
  const Index jumps = count(steps.jumps);
  for (Index k = 0; k <= jumps; ++k) {
    const Index first = k == 0 ? 0 : starts[steps.jumps[k - 1]];
    const Index rows = (k == jumps ? x.rows() : starts[steps.jumps[k]]) - first;
    r.segment(first, rows).noalias() -= x.middleRows(first, rows) * steps.values.row(k).transpose();
    if (k == 0) continue;
    result.objective +=
        penalties[steps.jumps[k - 1]] * (steps.values.row(k) - steps.values.row(k - 1)).norm();
  }
  result.objective += r.squaredNorm() / 2;

  project(r);
  result.dual_ratios = Vector::Zero(times());
  Vector u = Vector::Zero(x.cols());
  for (Index t = times() - 1; t > 0; --t) {
    for (Index i = starts[t]; i < starts[t + 1]; ++i) u += r[i] * x.row(i).transpose();
    result.dual_ratios[t] = u.norm() / penalties[t];
  }
  const double shrink = 1 / std::max(1.0, result.dual_ratios.maxCoeff());
  result.lower_bound = shrink * y.dot(r) - square(shrink) * r.squaredNorm() / 2;
  return result;
}

double FusedBlock::relative_gap(const Certificate& certificate) const {
  if (is_exact(certificate)) return 0;
  return std::max(0.0, 1 - certificate.lower_bound / certificate.objective);
}

}  // namespace regimes::changepoint
