#pragma once

#include <cstdint>

#include "surface/mixture.hpp"

namespace regimes::surface {

/// Row numbers, negative where there is none.
using RowTable = Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ConstRowTableView = ConstView<RowTable>;

/// Whether all the numbers are below `rows`.
bool names_rows(ConstRowTableView numbers, Index rows);

/// Each target as a linear function of a few observed rows, and the variance that remains.
struct Conditionals {
  /// The weighted sums of `values`, which has a row for each observed row.
  Table apply(ConstTableView values) const;

  RowTable neighbors;
  Table weights;
  Vector variances;
};

/// Target t is  sum_j target_scales(t, j) f_j(targets.row(t)),  without noise. From its row of
/// `candidates`, up to `size` rows are chosen one at a time, each the one that lowers its variance
/// most. That passes over near rows which only repeat each other, and finds far ones that matter,
/// such as last year's in a seasonal series. O(candidates * size^2) a target.
Conditionals condition(const Mixture& mixture, ConstTableView points, ConstTableView targets,
                       const Matrix& target_scales, ConstRowTableView candidates, Index size,
                       Execution& execution);

}  // namespace regimes::surface
