#include "changepoint/shared_part.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// Gaussian elimination on a Gram matrix whose last row is the response's.
class Elimination {
 public:
  Elimination(Matrix gram, Vector negligible)
      : gram_(std::move(gram)), negligible_(std::move(negligible)), last_(gram_.rows() - 1) {}

  double squares() const { return gram_(last_, last_); }

  /// Of one column, or of two in a row.
  double gain(Index j, Index size) const {
    const double ratio = gram_(j, j) > negligible_[j] ? 1 / gram_(j, j) : 0;
    const double first = ratio * square(gram_(last_, j));
    if (size == 1) return first;
    const double share = ratio * gram_(j + 1, j);
    const double left = gram_(j + 1, j + 1) - share * gram_(j + 1, j);
    const double cross = gram_(last_, j + 1) - share * gram_(last_, j);
    return first + (left > negligible_[j + 1] ? square(cross) / left : 0);
  }

  void take(Index j) {
    if (!(gram_(j, j) > negligible_[j])) return;
    const Vector column = gram_.col(j);
    add_outer(gram_, -1 / column[j], column, column);
    gram_(j, j) = 0;
    taken_.emplace_back(j, column);
  }

  Vector coefficients() const {
    Vector b = Vector::Zero(last_);
    for (auto step = taken_.rbegin(); step != taken_.rend(); ++step) {
      const auto& [j, column] = *step;
      b[j] = (column[last_] - dot(b, column)) / column[j];
    }
    return b;
  }

 private:
  Matrix gram_;
  Vector negligible_;
  Index last_;
  std::vector<std::pair<Index, Vector>> taken_;
};

struct Selection {
  Elimination elimination;
  std::vector<bool> chosen;
  double penalty = 0;
};

}  // namespace

SharedFit fit_shared(LevelProblem& problem, const Changes& changes, const Shared& shared,
                     const std::vector<Group>& groups, bool select) {
  if (groups.empty()) return {};
  const Series& series = problem.series();
  const Index own = shared.table.cols();
  Indices columns;
  Indices places;
  for (const Group& group : groups) {
    places.push_back(count(columns));
    for (Index j = 0; j < group.size; ++j) columns.push_back(group.first + j);
  }
  const Index size = count(columns);
  // The groups ascend, so those of the table come first.
  const Index from_table = std::lower_bound(columns.begin(), columns.end(), own) - columns.begin();
  const auto fill = [&](Index i, double* row) {
    const double* first = shared.table.data() + i * shared.table.outerStride();
    const double* second = &series.x.coeffRef(i, 0);
    for (Index j = 0; j < from_table; ++j) row[j] = first[columns[j]];
    for (Index j = from_table; j < size; ++j) row[j] = second[columns[j] - own];
  };
  Vector negligible(size + 1);
  const Matrix gram = problem.gram(changes, size, fill, negligible);

  // Columns that are left out pass for noise, and would hide each other.
  double variance = 1;
  if (select && series.family == Family::gaussian &&
      2 * (size + 2 * count(changes)) < series.rows()) {
    Elimination all(gram, negligible);
    for (Index j = 0; j < size; ++j) all.take(j);
    const double freedom = real(series.rows() - size - 2 * count(changes));
    // The least keeps an exact fit from taking every column; the next round goes further.
    variance = std::clamp(all.squares() / freedom, 0.05, 1.0);
  }
  const auto is_seasonal = [&](const Group& group) {
    return group.first < own && group.penalty > 0;
  };
  const auto selected = [&](bool seasonal) {
    Selection selection{{gram, negligible}, std::vector<bool>(groups.size(), false)};
    bool entered = false;
    while (true) {
      Index best = -1;
      double most = 0;
      for (Index g = 0; g < count(groups); ++g) {
        if (selection.chosen[g] || (!seasonal && is_seasonal(groups[g]))) continue;
        double margin = kInfinity;
        if (select && groups[g].penalty > 0)
          margin =
              selection.elimination.gain(places[g], groups[g].size) / variance - groups[g].penalty;
        if (margin > most) {
          most = margin;
          best = g;
        }
      }
      if (best < 0) break;
      for (Index j = 0; j < groups[best].size; ++j) selection.elimination.take(places[best] + j);
      selection.chosen[best] = true;
      selection.penalty += groups[best].penalty;
      entered = entered || is_seasonal(groups[best]);
    }
    selection.penalty += entered * shared.entry_penalty;
    return selection;
  };
  Selection best = selected(true);
  if (select && std::any_of(groups.begin(), groups.end(), is_seasonal)) {
    Selection plain = selected(false);
    const double loss = (plain.elimination.squares() - best.elimination.squares()) / variance;
    if (loss < best.penalty - plain.penalty) best = std::move(plain);
  }

  const Vector b = best.elimination.coefficients();
  SharedFit fit{{}, {}, best.penalty};
  for (Index g = 0; g < count(groups); ++g) {
    if (!best.chosen[g]) continue;
    fit.groups.push_back(groups[g]);
    for (Index j = 0; j < groups[g].size; ++j) fit.coefficients.push_back(b[places[g] + j]);
  }
  Vector row(size);
  for (Index i = 0; i < series.rows() && !fit.groups.empty(); ++i) {
    fill(i, row.data());
    problem.response()[i] -= dot(row, b);
  }
  return fit;
}

}  // namespace regimes::changepoint
