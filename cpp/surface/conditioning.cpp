#include "surface/conditioning.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::surface {
namespace {

constexpr Index kTargetsPerTask = 64;
constexpr Index kLargestTable = 1500;

/// Every term's correlations between the levels of one input, if it has few enough.
struct InputTables {
  Levels levels;
  std::vector<Matrix> by_term;
};

class Selector {
 public:
  Selector(const Mixture& mixture, ConstTableView points, const std::vector<InputTables>& tables)
      : mixture_(mixture), points_(points), tables_(tables) {}

  void load(const std::int32_t* candidates, Index n) {
    rows_.clear();
    for (Index c = 0; c < n; ++c) {
      if (candidates[c] >= 0) rows_.push_back(candidates[c]);
    }
    sort_distinct(rows_);
    const Index size = count(rows_);
    scales_ = rows_at(mixture_.scales, rows_);
    places_.resize(size, points_.cols());
    levels_.resize(size * points_.cols());
    for (Index d = 0; d < points_.cols(); ++d) {
      for (Index c = 0; c < size; ++c) {
        places_(c, d) = points_(rows_[c], d);
        levels_[d * size + c] = tables_[d].levels.of_row[rows_[c]];
      }
    }
  }

  /// Fills one row of the results, and returns the variance.
  double select(ConstSlice place, const Vector& scales, Index size, std::int32_t* neighbors,
                double* weights) {
    const Index n = count(rows_);
    size = std::min(size, n);
    term_.resize(n);
    scratch_.resize(n);
    Vector own_scales;
    Vector with_target(n);
    Vector gains(size);
    covariances(place, scales, with_target);
    Vector unexplained = squared_row_norms(scales_) + entries_at(mixture_.noise, rows_);
    const Vector negligible = 1e-13 * unexplained;
    factor_.resize(n, size);
    Indices chosen;
    double variance = squared_norm(scales);
    for (Index k = 0; k < size; ++k) {
      set_squares_over(scratch_, with_target, unexplained, negligible);
      const double best = largest_of(scratch_);
      if (!(best > 0)) break;
      // A grid has ties, which rounding should not settle.
      const auto as_good = [&](double gain) { return gain >= (1 - 1e-9) * best; };
      const Index c =
          std::find_if(scratch_.data(), scratch_.data() + n - 1, as_good) - scratch_.data();
      if (unexplained[c] <= negligible[c]) break;
      const Slice column = factor_.col(k);
      own_scales = scales_.row(c);
      covariances(points_.row(rows_[c]), own_scales, column);
      column[c] += mixture_.noise[rows_[c]];
      subtract_earlier_columns(factor_, k, c);
      const double root = std::sqrt(unexplained[c]);
      set_scaled(column, 1 / root, column);
      gains[k] = with_target[c] / root;
      variance -= square(gains[k]);
      add_scaled(with_target, -gains[k], column);
      add_product(unexplained, -1, column, column);
      unexplained[c] = kInfinity;
      chosen.push_back(c);
    }
    for (Index k = count(chosen) - 1; k >= 0; --k) {
      double rest = gains[k];
      for (Index l = k + 1; l < count(chosen); ++l) rest -= factor_(chosen[l], k) * weights[l];
      weights[k] = rest / factor_(chosen[k], k);
      neighbors[k] = static_cast<std::int32_t>(rows_[chosen[k]]);
    }
    return std::max(variance, 0.0);
  }

 private:
  void covariances(ConstSlice place, ConstSlice scales, Slice out) {
    std::fill_n(out.data, out.size, 0.0);
    for (Index j = 0; j < mixture_.terms(); ++j) {
      if (scales[j] == 0) continue;
      set_scaled(term_, scales[j], scales_.col(j));
      for (Index d = 0; d < points_.cols(); ++d) {
        const Vector& known = tables_[d].levels.values;
        const Index level =
            std::lower_bound(known.data(), known.data() + known.size() - 1, place[d]) -
            known.data();
        if (tables_[d].by_term.empty() || known[level] != place[d]) {
          set_distances(scratch_, places_.col(d), place[d]);
          mixture_.kernels[j][d].evaluate(scratch_, values_);
          set_product(term_, 1, term_, values_);
          continue;
        }
        const double* table = tables_[d].by_term[j].col(level).data();
        const Index* levels = levels_.data() + d * out.size;
        multiply_by_entries(term_, table, levels);
      }
      add_scaled(out, 1, term_);
    }
  }

  const Mixture& mixture_;
  ConstTableView points_;
  const std::vector<InputTables>& tables_;
  Indices rows_;
  Matrix places_, scales_, factor_;
  Indices levels_;  // laid out like `places_`
  Vector term_, values_, scratch_;
};

}  // namespace

bool names_rows(ConstRowTableView numbers, Index rows) {
  for (Index i = 0; i < numbers.rows(); ++i) {
    for (Index k = 0; k < numbers.cols(); ++k) {
      if (numbers(i, k) >= rows) return false;
    }
  }
  return true;
}

Table Conditionals::apply(ConstTableView values) const {
  Table sums = Table::Zero(neighbors.rows(), values.cols());
  for (Index t = 0; t < neighbors.rows(); ++t) {
    for (Index k = 0; k < neighbors.cols() && neighbors(t, k) >= 0; ++k) {
      const ConstSlice row = values.row(neighbors(t, k));
      if (row.size == 1) {
        sums(t, 0) += weights(t, k) * row[0];
      } else {
        add_scaled(sums.row(t), weights(t, k), row);
      }
    }
  }
  return sums;
}

Conditionals condition(const Mixture& mixture, ConstTableView points, ConstTableView targets,
                       const Matrix& target_scales, ConstRowTableView candidates, Index size,
                       Execution& execution) {
  const Index n = targets.rows();
  std::vector<InputTables> tables;
  for (Index d = 0; d < points.cols(); ++d) {
    InputTables& input = tables.emplace_back(InputTables{Levels(points.col(d)), {}});
    const Vector& values = input.levels.values;
    if (values.size() > kLargestTable ||
        square(real(values.size())) > real(candidates.size() * size))
      continue;
    for (const Kernel& kernel : mixture.kernels)
      input.by_term.push_back(correlation_table(kernel[d], values, values));
  }
  Conditionals result{RowTable::Constant(n, size, -1), Table::Zero(n, size), Vector(n)};
  execution.for_ranges(
      n, kTargetsPerTask, 50 * real(candidates.size() * size), [&](Index first, Index end) {
        Selector selector(mixture, points, tables);
        for (Index t = first; t < end; ++t) {
          selector.load(candidates.row(t).data(), candidates.cols());
          result.variances[t] =
              selector.select(targets.row(t), target_scales.row(t), size,
                              result.neighbors.row(t).data(), result.weights.row(t).data());
        }
      });
  return result;
}

}  // namespace regimes::surface
