#include "surface/kernel.hpp"

#include <algorithm>

namespace regimes::surface {
namespace {

constexpr Index kColumnsPerTask = 256;

}  // namespace

Levels::Levels(const Vector& column) : of_row(column.size()) {
  std::vector<double> sorted(column.data(), column.data() + column.size());
  std::sort(sorted.begin(), sorted.end());
  sorted.erase(std::unique(sorted.begin(), sorted.end()), sorted.end());
  values = Vector::Map(sorted.data(), count(sorted));
  for (Index i = 0; i < column.size(); ++i) {
    of_row[i] = std::lower_bound(sorted.begin(), sorted.end(), column[i]) - sorted.begin();
  }
}

Matrix correlation_table(const Correlation& correlation, const Vector& a, const Vector& b) {
  Matrix table(a.size(), b.size());
  Vector lags(a.size());
  Vector values;
  for (Index j = 0; j < b.size(); ++j) {
    set_distances(lags, a, b[j]);
    correlation.evaluate(lags, values);
    table.col(j) = values;
  }
  return table;
}

Matrix kernel_matrix(const Kernel& kernel, ConstTableView a, ConstTableView b,
                     Execution& execution) {
  std::vector<Levels> left;
  for (Index d = 0; d < a.cols(); ++d) left.emplace_back(a.col(d));
  Matrix result(a.rows(), b.rows());
  const Index tasks = (b.rows() + kColumnsPerTask - 1) / kColumnsPerTask;
  execution.for_each(tasks, 30 * real(result.size()), [&](Index task) {
    const Index first = task * kColumnsPerTask;
    const Index width = std::min(kColumnsPerTask, b.rows() - first);
    result.middleCols(first, width).setOnes();
    for (Index d = 0; d < a.cols(); ++d) {
      const Levels right(b.block(first, d, width, 1));
      const Matrix table = correlation_table(kernel[d], left[d].values, right.values);
      for (Index j = 0; j < width && a.rows() > 0; ++j) {
        multiply_by_entries(result.col(first + j), &table(0, right.of_row[j]),
                            left[d].of_row.data());
      }
    }
  });
  return result;
}

}  // namespace regimes::surface
