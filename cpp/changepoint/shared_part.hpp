#pragma once

// The columns whose coefficients never change: seasons' harmonics, and some or all features.

#include "changepoint/level.hpp"

namespace regimes::changepoint {

/// Columns that enter together. A group with no penalty always does.
struct Group {
  Index first, size;
  double penalty;
};

/// Columns are numbered through `table`, and then through the series' own.
struct Shared {
  ConstTableView table;
  std::vector<Group> groups;
  double entry_penalty = 0;  // once, if any group of `table` with a penalty enters
};

/// The groups in use, and a coefficient for each of their columns in turn.
struct SharedFit {
  std::vector<Group> groups;
  std::vector<double> coefficients;
  double penalty = 0;
};

/// Fits `groups` together with the level, and takes their part from the problem's response.
/// With `select`, only those that pay their penalties under forward selection.
SharedFit fit_shared(LevelProblem& problem, const Changes& changes, const Shared& shared,
                     const std::vector<Group>& groups, bool select);

}  // namespace regimes::changepoint
