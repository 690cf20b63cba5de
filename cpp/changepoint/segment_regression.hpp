#pragma once

// The second stage: graph-guided lassos on known segments, and the scores that choose their
// penalties. A segment's loss is its deviance over twice its total weight.

#include "changepoint/family.hpp"
#include "changepoint/graph_lasso.hpp"

namespace regimes::changepoint {

/// Weighted sums of products of [x, response] over one fold of one segment.
struct FoldSums {
  Matrix products;
  double weight = 0;  // of the samples, which differs from the working weight for counts
};

struct Penalties {
  double sparsity = 0;
  double strength = 0;
  double threshold = 0;
  int norm = 2;
};

struct SegmentFits {
  Table coefficients;  // segments x q
  bool converged = true;
};

/// The segments of a series, each reduced to its sums. Times are dealt to the folds in turn.
class SegmentRegressions {
 public:
  /// Counts are linearized at `predictor`.
  SegmentRegressions(const Series& series, const Edges& edges, const Vector& predictor, Index folds,
                     Execution& execution);

  Index segments() const { return count(sums_); }
  Index features() const { return size_ - 1 - intercept_; }

  /// The least sparsity at which every coefficient is zero.
  double largest_sparsity() const;

  /// The features' correlations in each segment, with a zero diagonal.
  std::vector<Matrix> correlations() const;

  /// A score for each of the descending `sparsities`, until it has kept rising: the held-out
  /// squared error, or with a single fold BIC. `graphs` has one matrix for each segment, one for
  /// all, or none.
  std::vector<double> score_path(const std::vector<Matrix>& graphs, const Penalties& penalties,
                                 const std::vector<double>& sparsities, Execution& execution) const;

  SegmentFits fit(const std::vector<Matrix>& graphs, const Penalties& penalties,
                  Execution& execution) const;

 private:
  Index rows_, size_;
  bool intercept_;
  double least_variance_;
  std::vector<std::vector<FoldSums>> sums_;
};

/// `SegmentRegressions::fit`, repeated at each new linearization if the response is a count.
SegmentFits fit_segments(const Series& series, const Edges& edges, Vector predictor,
                         const std::vector<Matrix>& graphs, const Penalties& penalties,
                         Execution& execution);

}  // namespace regimes::changepoint
