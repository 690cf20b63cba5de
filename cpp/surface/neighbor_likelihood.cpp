#include "surface/neighbor_likelihood.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace regimes::surface {
namespace {

/// The small systems are solved several at a time, one in each vector lane.
constexpr Index kLanes = 8;
constexpr Index kTasks = 8;
constexpr Index kLargestBlock = 128;
using Lanes = Eigen::Array<double, kLanes, 1>;
using LaneVector = std::vector<Lanes>;

/// Where row p of a strict lower triangle starts.
constexpr Index below(Index p) { return p * (p - 1) / 2; }

/// kLanes rows with their neighbours. With L the Cholesky factor of one such set, b = L'^-1 e_last
/// maps its residuals to the standardized innovation z, and alpha solves the neighbours' own
/// system.
class Group {
 public:
  Group(const Mixture& mixture, const RowTable& sets)
      : mixture_(mixture),
        sets_(sets),
        size_(sets.cols()),
        terms_(mixture.terms()),
        pairs_(below(size_)),
        evaluators_(terms_),
        correlations_(terms_),
        scales_(size_ * terms_),
        factor_(pairs_),
        pair_adjoint_(pairs_),
        by_row_(size_ * (terms_ + 2)) {
    for (LaneVector* v : {&diagonal_, &solved_, &b_, &alpha_, &h_}) v->resize(size_);
  }

  void begin_block(const PairBlock& block) {
    for (Index j = 0; j < terms_; ++j) evaluators_[j].prepare(mixture_.kernels[j], block, true);
  }

  /// Returns the sum of the log-densities; not finite if a system is singular.
  double solve(Index first_set, Index place_in_block) {
    first_set_ = first_set;
    gather();
    for (Index j = 0; j < terms_; ++j) {
      correlations_[j] = evaluators_[j].values(place_in_block * pairs_, kLanes * pairs_).data();
      const Lanes* a = &scales_[j * size_];
      for (Index p = 0, k = 0; p < size_; ++p) {
        diagonal_[p] += a[p].square();
        for (Index q = 0; q < p; ++q, ++k) {
          const Lanes term = a[p] * a[q] * Lanes::Map(correlations_[j] + k * kLanes);
          factor_[k] = j == 0 ? term : Lanes(factor_[k] + term);
        }
      }
    }
    factorize();
    substitute_back();
    return (diagonal_.back().log() - (z().square() + kLogTwoPi * present_) / 2).sum();
  }

  const Lanes& z() const { return solved_.back(); }

  /// Differentiates  b' K (on_b b + on_alpha alpha) + on_residuals b' r  in K's parts and in r.
  template <class Backpropagate>
  void differentiate(const Lanes& on_b, const Lanes& on_alpha, const Lanes& on_residuals,
                     Backpropagate backpropagate) {
    for (Index p = 0; p < size_; ++p) {
      h_[p] = on_b * b_[p] + on_alpha * alpha_[p];
      by_row_[terms_ * size_ + p] = b_[p] * h_[p];
      by_row_[(terms_ + 1) * size_ + p] = on_residuals * b_[p];
    }
    for (Index j = 0; j < terms_; ++j) {
      const Lanes* a = &scales_[j * size_];
      Lanes* on_a = &by_row_[j * size_];
      for (Index p = 0, k = 0; p < size_; ++p) {
        Lanes own = 2 * b_[p] * h_[p] * a[p];
        for (Index q = 0; q < p; ++q, ++k) {
          const Lanes both = b_[p] * h_[q] + b_[q] * h_[p];
          const Lanes through = both * Lanes::Map(correlations_[j] + k * kLanes);
          pair_adjoint_[k] = both * a[p] * a[q];
          own += through * a[q];
          on_a[q] += through * a[p];
        }
        on_a[p] = own;
      }
      if (pairs_ > 0) backpropagate(evaluators_[j], pair_adjoint_[0].data());
    }
  }

  double derivative(Index lane, Index p, Index column) const {
    return by_row_[column * size_ + p][lane];
  }

  void add_to(MixtureGradient& gradient) const {
    for (Index lane = 0; lane < kLanes; ++lane) {
      for (Index p = 0; p < size_; ++p) {
        const Index row = sets_(first_set_ + lane, p);
        for (Index c = 0; row >= 0 && c < terms_ + 2; ++c)
          gradient.by_row(row, c) += derivative(lane, p, c);
      }
    }
  }

  void end_block(MixtureGradient& gradient) {
    for (BlockKernel& evaluator : evaluators_) evaluator.flush(gradient.kernels);
  }

 private:
  /// An absent row is pure noise of variance one, and so changes nothing.
  void gather() {
    for (Index lane = 0; lane < kLanes; ++lane) {
      for (Index p = 0; p < size_; ++p) {
        const Index row = sets_(first_set_ + lane, p);
        diagonal_[p][lane] = row < 0 ? 1 : mixture_.noise[row];
        solved_[p][lane] = row < 0 ? 0 : mixture_.residuals[row];
        for (Index j = 0; j < terms_; ++j)
          scales_[j * size_ + p][lane] = row < 0 ? 0 : mixture_.scales(row, j);
      }
      present_[lane] = sets_(first_set_ + lane, size_ - 1) >= 0;
    }
  }

  /// Leaves one over L's diagonal in `diagonal_`, and L^-1 r in `solved_`.
  void factorize() {
    for (Index q = 0; q < size_; ++q) {
      const Lanes* pivot = factor_.data() + below(q);
      Lanes variance = diagonal_[q], residual = solved_[q];
      for (Index k = 0; k < q; ++k) {
        variance -= pivot[k].square();
        residual -= pivot[k] * solved_[k];
      }
      const Lanes inverse = diagonal_[q] = variance.sqrt().inverse();
      solved_[q] = residual * inverse;
      Index p = q + 1;
      for (; p + 3 <= size_; p += 3) {
        Lanes *u = factor_.data() + below(p), *v = u + p, *w = v + p + 1;
        Lanes su = u[q], sv = v[q], sw = w[q];
        for (Index k = 0; k < q; ++k)
          su -= u[k] * pivot[k], sv -= v[k] * pivot[k], sw -= w[k] * pivot[k];
        u[q] = su * inverse, v[q] = sv * inverse, w[q] = sw * inverse;
      }
      for (; p < size_; ++p) {
        Lanes* u = factor_.data() + below(p);
        Lanes sum = u[q];
        for (Index k = 0; k < q; ++k) sum -= u[k] * pivot[k];
        u[q] = sum * inverse;
      }
    }
  }

  void substitute_back() {
    std::fill(b_.begin(), b_.end(), Lanes::Zero());
    b_.back() = present_;
    alpha_ = solved_;
    alpha_.back().setZero();
    for (Index p = size_ - 1; p >= 0; --p) {
      const Lanes b = b_[p] *= diagonal_[p], alpha = alpha_[p] *= diagonal_[p];
      const Lanes* row = factor_.data() + below(p);
      for (Index q = 0; q < p; ++q) b_[q] -= row[q] * b, alpha_[q] -= row[q] * alpha;
    }
  }

  const Mixture& mixture_;
  const RowTable& sets_;
  Index size_, terms_, pairs_, first_set_ = 0;
  std::vector<BlockKernel> evaluators_;
  std::vector<const double*> correlations_;
  LaneVector scales_, factor_, pair_adjoint_, by_row_, diagonal_, solved_, b_, alpha_, h_;
  Lanes present_;
};

}  // namespace

VecchiaBackend::VecchiaBackend(ConstTableView points, ConstRowTableView sets, double weight,
                               Execution& execution)
    : rows_(points.rows()), inputs_(points.cols()), weight_(weight) {
  const Index size = sets.cols(), pairs = below(size);
  require(sets.size() > 0 && sets.maxCoeff() < rows_ && kLanes * pairs <= PairBlock::kMostPairs,
          "The sets of neighbours are empty, too large, or name rows that do not exist.");
  block_rows_ = std::min(kLargestBlock, PairBlock::kMostPairs / (pairs + 1) / kLanes * kLanes);
  sets_.setConstant((sets.rows() + kLanes - 1) / kLanes * kLanes, size, -1);
  sets_.topRows(sets.rows()) = sets;
  blocks_.resize((sets_.rows() + block_rows_ - 1) / block_rows_);
  execution.for_each(count(blocks_), flops(count(blocks_)), [&](Index block) {
    std::vector<std::pair<Index, Index>> list;
    const Index end = std::min((block + 1) * block_rows_, sets_.rows());
    for (Index first = block * block_rows_; first < end; first += kLanes) {
      for (Index p = 0; p < size; ++p) {
        for (Index q = 0; q < p; ++q) {
          for (Index set = first; set < first + kLanes; ++set) {
            const bool absent = sets_(set, p) < 0 || sets_(set, q) < 0;
            list.emplace_back(absent ? 0 : sets_(set, p), absent ? 0 : sets_(set, q));
          }
        }
      }
    }
    blocks_[block] = PairBlock(points, list);
  });
}

double VecchiaBackend::flops(Index blocks) const {
  return 60 * real(blocks * block_rows_ * sets_.cols() * sets_.cols());
}

double VecchiaBackend::evaluate(const Mixture& mixture, MixtureGradient& gradient,
                                Execution& execution) const {
  const Index blocks = count(blocks_), tasks = std::min(blocks / 4 + 1, kTasks);
  std::vector<MixtureGradient> parts(tasks, {0, 0, 0});
  Vector values = Vector::Zero(tasks);
  execution.for_each(tasks, flops(blocks), [&](Index task) {
    parts[task] = MixtureGradient(rows_, mixture.terms(), gradient.kernels.size());
    Group group(mixture, sets_);
    double value = 0;
    for (Index block = task; block < blocks; block += tasks) {
      execution.poll();
      group.begin_block(blocks_[block]);
      const Index first = block * block_rows_, end = std::min(first + block_rows_, sets_.rows());
      for (Index set = first; set < end; set += kLanes) {
        value += group.solve(set, set - first);
        group.differentiate(
            (group.z().square() - 1) / 2, group.z(), -group.z(),
            [](BlockKernel& kernel, const double* adjoint) { kernel.backpropagate(adjoint); });
        group.add_to(parts[task]);
      }
      group.end_block(parts[task]);
    }
    values[task] = value;
  });
  for (const MixtureGradient& part : parts) {
    gradient.by_row += weight_ * part.by_row;
    gradient.kernels += weight_ * part.kernels;
  }
  return std::isfinite(values.sum()) ? weight_ * values.sum() : -kInfinity;
}

VecchiaBackend::Information VecchiaBackend::information(const Mixture& mixture, Index parameters,
                                                        Index sample, bool with_observed,
                                                        const Chain& chain,
                                                        Execution& execution) const {
  const Index blocks = std::clamp<Index>(sample / block_rows_, 1, count(blocks_));
  const Index tasks = std::min(blocks, kTasks), size = sets_.cols();
  const Matrix zero = Matrix::Zero(parameters, parameters);
  std::vector<Information> parts(tasks, {zero, with_observed ? zero : Matrix()});
  execution.for_each(tasks, 4 * flops(blocks), [&](Index task) {
    Group group(mixture, sets_);
    Sensitivity sensitivity{nullptr, Table(size, mixture.terms() + 2)};
    Matrix directions(parameters, 2 * block_rows_), scores(parameters, block_rows_);
    for (Index k = task; k < blocks; k += tasks) {
      execution.poll();
      const Index block = (2 * k + 1) * count(blocks_) / (2 * blocks);
      group.begin_block(blocks_[block]);
      directions.setZero();
      scores.setZero();
      const Index first = block * block_rows_, end = std::min(first + block_rows_, sets_.rows());
      for (Index set = first; set < end; set += kLanes) {
        if (!std::isfinite(group.solve(set, set - first))) continue;
        for (const bool of_mean : {true, false}) {
          auto columns = directions.middleCols(2 * (set - first) + (of_mean ? 0 : kLanes), kLanes);
          const Lanes mean = Lanes::Constant(of_mean), sd = (1 - mean) * std::sqrt(0.5);
          group.differentiate(sd, -mean, mean, [&](BlockKernel& kernel, const double* adjoint) {
            kernel.backpropagate_each(adjoint, columns);
          });
          const Lanes in_score = -group.z() * mean + (group.z().square() - 1) * sd;
          for (Index lane = 0; lane < kLanes; ++lane) {
            sensitivity.rows = &sets_(set + lane, 0);
            for (Index p = 0; p < size; ++p) {
              for (Index c = 0; c < sensitivity.by_row.cols(); ++c) {
                sensitivity.by_row(p, c) = group.derivative(lane, p, c);
              }
            }
            chain(sensitivity, columns.col(lane));
            scores.col(set - first + lane) += in_score[lane] * columns.col(lane);
          }
        }
      }
      const Index used = end - first;
      multiply_nt(directions.leftCols(2 * used), directions.leftCols(2 * used),
                  parts[task].expected, 1, 1);
      if (with_observed) multiply_nt(scores, scores, parts[task].observed, 1, 1);
    }
  });
  for (Index task = 1; task < tasks; ++task) {
    parts[0].expected += parts[task].expected;
    parts[0].observed += parts[task].observed;
  }
  const double scale = weight_ * real(count(blocks_)) / real(blocks);
  return {scale * parts[0].expected, scale * parts[0].observed};
}

}  // namespace regimes::surface
