#include "surface/conditioning.hpp"

#include <algorithm>
#include <cmath>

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
    std::sort(rows_.begin(), rows_.end());
    rows_.erase(std::unique(rows_.begin(), rows_.end()), rows_.end());
    places_ = points_(rows_, Eigen::all);
    scales_ = mixture_.scales(rows_, Eigen::all);
    levels_.resize(count(rows_), points_.cols());
    for (Index d = 0; d < points_.cols(); ++d) {
      for (Index c = 0; c < count(rows_); ++c) levels_(c, d) = tables_[d].levels.of_row[rows_[c]];
    }
  }

  /// Fills one row of the results, and returns the variance.
  double select(const Vector& place, const Vector& scales, Index size, std::int32_t* neighbors,
                double* weights) {
    const Index n = count(rows_);
    size = std::min(size, n);
    Vector with_target(n);
    Vector gains(size);
    covariances(place, scales, with_target);
    Vector unexplained = scales_.rowwise().squaredNorm() + mixture_.noise(rows_);
    const Vector negligible = 1e-13 * unexplained;
    factor_.resize(n, size);
    Indices chosen;
    double variance = scales.squaredNorm();
    for (Index k = 0; k < size; ++k) {
      scratch_ = with_target.array().square() / unexplained.array().max(negligible.array());
      const double best = scratch_.maxCoeff();
      if (!(best > 0)) break;
      // A grid has ties, which rounding should not settle.
      const auto as_good = [&](double gain) { return gain >= (1 - 1e-9) * best; };
      const Index c =
          std::find_if(scratch_.data(), scratch_.data() + n - 1, as_good) - scratch_.data();
      if (unexplained[c] <= negligible[c]) break;
      auto column = factor_.col(k);
      covariances(places_.row(c), scales_.row(c), column);
      column[c] += mixture_.noise[rows_[c]];
      column.noalias() -= factor_.leftCols(k) * factor_.row(c).head(k).transpose();
      const double root = std::sqrt(unexplained[c]);
      column *= 1 / root;
      gains[k] = with_target[c] / root;
      variance -= square(gains[k]);
      with_target -= gains[k] * column;
      unexplained -= column.cwiseAbs2();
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
  template <class Place, class Scales>
  void covariances(const Place& place, const Scales& scales, VectorView out) {
    out.setZero();
    for (Index j = 0; j < mixture_.terms(); ++j) {
      if (scales[j] == 0) continue;
      term_ = scales[j] * scales_.col(j);
      for (Index d = 0; d < points_.cols(); ++d) {
        const Vector& known = tables_[d].levels.values;
        const Index level =
            std::lower_bound(known.data(), known.data() + known.size() - 1, place[d]) -
            known.data();
        if (tables_[d].by_term.empty() || known[level] != place[d]) {
          scratch_ = (places_.col(d).array() - place[d]).abs();
          mixture_.kernels[j][d].evaluate(scratch_, values_);
          term_.array() *= values_.array();
          continue;
        }
        const double* table = tables_[d].by_term[j].col(level).data();
        const Index* levels = levels_.col(d).data();
        for (Index c = 0; c < term_.size(); ++c) term_[c] *= table[levels[c]];
      }
      out += term_;
    }
  }

  const Mixture& mixture_;
  ConstTableView points_;
  const std::vector<InputTables>& tables_;
  Indices rows_;
  Matrix places_, scales_, factor_;
  Eigen::Matrix<Index, Eigen::Dynamic, Eigen::Dynamic> levels_;
  Vector term_, values_, scratch_;
};

}  // namespace

Table Conditionals::apply(ConstTableView values) const {
  Table sums = Table::Zero(neighbors.rows(), values.cols());
  for (Index t = 0; t < neighbors.rows(); ++t) {
    for (Index k = 0; k < neighbors.cols() && neighbors(t, k) >= 0; ++k) {
      const double* row = values.row(neighbors(t, k)).data();
      for (Index c = 0; c < values.cols(); ++c) sums(t, c) += weights(t, k) * row[c];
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
