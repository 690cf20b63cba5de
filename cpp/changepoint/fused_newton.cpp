// The working-set solver: optimize over a few jumps, certify on all rows, add each segment's worst
// violator, and repeat. It needs a handful of passes over the data at any N.

#include <algorithm>

#include "changepoint/fused_block.hpp"
#include "changepoint/jump_chain.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// The restricted problem is solved this much more closely than the whole one has been so far.
constexpr double kInnerShare = 0.02;
/// Passes in a row that may fail to narrow the gap before rounding is taken to be the cause.
constexpr Index kPatience = 30;

Index end_of(const FusedBlock& block, const std::vector<Link>& links, Index k) {
  return k + 1 < count(links) ? links[k + 1].time_index : block.times();
}

/// Merges the segments on both sides of each jump that has vanished.
Steps prune(std::vector<Link>& links, const Table& values) {
  Indices kept{0};
  Steps steps;
  for (Index k = 1; k < count(links); ++k) {
    if (links[k].variance > 0) {
      steps.jumps.push_back(links[k].time_index);
      std::swap(links[count(kept)], links[k]);
      kept.push_back(k);
    } else {
      links[count(kept) - 1].gram += links[k].gram;
      links[count(kept) - 1].cross += links[k].cross;
    }
  }
  links.resize(kept.size());
  steps.values.resize(count(kept), values.cols());
  for (Index k = 0; k < count(kept); ++k) steps.values.row(k) = values.row(kept[k]);
  return steps;
}

/// Splits each segment at its worst violator. Segments that change lose their moments.
void extend(const FusedBlock& block, const Vector& dual_ratios, std::vector<Link>& links) {
  std::vector<Link> extended;
  for (Index k = 0; k < count(links); ++k) {
    const Index first = links[k].time_index + 1;
    const Index end = end_of(block, links, k);
    extended.push_back(std::move(links[k]));
    if (first == end) continue;
    const Index worst = first + place_of_largest(dual_ratios.segment(first, end - first));
    if (dual_ratios[worst] <= 1) continue;
    extended.back().gram.resize(0, 0);
    extended.push_back({worst, block.penalties[worst], 0, {}, {}});
  }
  links = std::move(extended);
}

void fill_moments(const FusedBlock& block, std::vector<Link>& links, Execution& execution) {
  execution.for_each(count(links), 2 * real(block.x.size() * block.x.cols()), [&](Index k) {
    if (links[k].gram.size() > 0) return;
    const Index first = block.starts[links[k].time_index];
    const Index rows = block.starts[end_of(block, links, k)] - first;
    const ConstMatrixView columns = block.x.transpose().middleCols(first, rows);
    links[k].gram = product_nt(columns, columns);
    links[k].cross = matvec(columns, block.y.segment(first, rows));
  });
}

}  // namespace

FusedSolution solve_by_newton(const FusedBlock& block, const FusedOptions& options,
                              Execution& execution) {
  std::vector<Link> links(1);
  FusedSolution solution;
  solution.steps.values = Table::Zero(1, block.x.cols());
  double least_gap = kInfinity;
  for (Index stalled = 0;; ++solution.iterations) {
    const Certificate certificate = block.certify(solution.steps);
    solution.objective = certificate.objective;
    solution.gap = block.relative_gap(certificate);
    stalled = solution.gap < least_gap ? 0 : stalled + 1;
    least_gap = std::min(least_gap, solution.gap);
    if (!(solution.gap > options.tolerance) || solution.iterations == options.max_iterations ||
        stalled == kPatience) {
      return solution;
    }
    extend(block, certificate.dual_ratios, links);
    fill_moments(block, links, execution);
    const double tolerance = kInnerShare * solution.gap;
    solution.steps = prune(links, optimize_variances(links, tolerance, execution).values);
  }
}

}  // namespace regimes::changepoint
