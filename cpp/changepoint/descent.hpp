#pragma once

// Proposals need a fixed noise model, and the noise model needs the changes. So scans and dynamic
// programming propose, under the present model, and the assessor decides.

#include <set>

#include "changepoint/search.hpp"
#include "changepoint/segment_moments.hpp"

namespace regimes::changepoint {

/// What all descents of one search have seen.
struct Record {
  double unchanged = kInfinity;  // the best score without a change
  double changed = kInfinity;
  bool converged = true;
};

/// A search among the fits that have one choice of trend and drivers.
class Descent {
 public:
  Descent(const Assessor& assessor, const SearchOptions& options, Record& record)
      : assessor_(assessor),
        series_(assessor.series),
        options_(options),
        criterion_(options.criterion),
        record_(record) {}

  Segmentation assess(Changes changes, const Segmentation& guess, bool reselect = false);

  /// Unexplained changes pass for a large, correlated noise, which hides them. This start ignores
  /// the correlation and lowers the penalties for as long as that pays. Its score may be infinite.
  Segmentation seed(const Segmentation& unchanged);

  /// Takes the first proposal that gains, until none does.
  Segmentation descend(Segmentation fit);

  /// The changes that least squares would choose for so many.
  Changes exact(const Segmentation& unchanged);

 private:
  bool scans() const;
  bool partitions(const Segmentation& fit) const;
  Scanner scanner(const Segmentation& fit) const;
  SegmentMoments moments(const Segmentation& fit) const;
  Changes partition(const SegmentMoments& moments, const Segmentation& fit,
                    double strictness) const;
  Changes with_steps(const Edges& edges, const Changes& others) const;
  bool accept(const Changes& changes, Segmentation& fit, const Segmentation* guess = nullptr);
  bool improve_by_scans(Segmentation& fit);
  bool improve_by_ramps(Segmentation& fit);
  bool improve_by_partitions(Segmentation& fit);

  const Assessor& assessor_;
  const Series& series_;
  const SearchOptions& options_;
  const Criterion& criterion_;
  Record& record_;
  std::set<Changes> tried_;
};

}  // namespace regimes::changepoint
