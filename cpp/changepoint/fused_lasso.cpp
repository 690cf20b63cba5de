#include "changepoint/fused_lasso.hpp"

#include <algorithm>

#include "changepoint/fused_block.hpp"

namespace regimes::changepoint {

FusedSolution group_fused_lasso(const FusedProblem& problem, const FusedOptions& options,
                                Execution& execution) {
  const auto solve = options.method == FusedMethod::newton ? solve_by_newton : solve_by_fista;
  const Index p = problem.x.cols();
  FusedSolution whole;
  std::vector<double> values;
  double absolute_gap = 0;

  // A free jump cuts the problem in two.
  for (Index first = 0, end = 1; first < problem.times(); first = end++) {
    while (end < problem.times() && problem.penalties[end - 1] > 0) ++end;
    execution.poll();
    const FusedBlock block(problem, first, end);
    const FusedSolution part = solve(block, options, execution);
    for (Index k = 0; k < part.steps.values.rows(); ++k) {
      Vector value = block.pooled;
      add_scaled(value, 1, part.steps.values.row(k));
      if (!values.empty()) {
        if (std::equal(values.end() - p, values.end(), value.data())) continue;
        whole.steps.jumps.push_back(first + (k == 0 ? 0 : part.steps.jumps[k - 1]));
      }
      values.insert(values.end(), value.data(), value.data() + p);
    }
    whole.objective += part.objective;
    whole.iterations += part.iterations;
    absolute_gap += part.gap * part.objective;
  }
  whole.steps.values = Table::Map(values.data(), count(whole.steps.jumps) + 1, p);
  whole.gap = whole.objective == 0 ? 0 : absolute_gap / whole.objective;
  return whole;
}

double largest_useful_penalty(const FusedProblem& problem) {
  const FusedBlock block(problem, 0, problem.times());
  const Certificate flat = block.certify({{}, Table::Zero(1, problem.x.cols())});
  return block.is_exact(flat) ? 0 : largest_of(flat.dual_ratios);
}

}  // namespace regimes::changepoint
