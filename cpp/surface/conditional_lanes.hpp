#pragma once

#include <algorithm>

#include "surface/conditioning.hpp"
#include "surface/pair_block.hpp"

namespace regimes::surface {

/// The small systems are solved several at a time, one in each vector lane.
constexpr Index kLanes = 8;
using Lanes = Eigen::Array<double, kLanes, 1>;
using LaneVector = std::vector<Lanes>;

/// Where row p of a strict lower triangle starts.
constexpr Index below(Index p) { return p * (p - 1) / 2; }

/// kLanes rows with their neighbours. With L the Cholesky factor of one such set, b = L'^-1 e_last
/// maps its residuals to the standardized innovation z, and alpha solves the neighbours' own
/// system.
class ConditionalLanes {
 public:
  ConditionalLanes(const Mixture& mixture, const RowTable& sets)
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

  void begin_block(const PairBlock& block, bool with_gradient = true) {
    for (Index j = 0; j < terms_; ++j)
      evaluators_[j].prepare(mixture_.kernels[j], block, with_gradient);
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

  /// Writes each row's weights on its neighbours, and the variance that they leave.
  void write(Conditionals& rows) const {
    for (Index lane = 0; lane < kLanes && first_set_ + lane < rows.variances.size(); ++lane) {
      const double sd = 1 / b_.back()[lane];
      rows.variances[first_set_ + lane] = square(sd);
      for (Index p = 0; p + 1 < size_; ++p) rows.weights(first_set_ + lane, p) = -sd * b_[p][lane];
    }
  }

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
      Lanes variance = diagonal_[q];
      Lanes residual = solved_[q];
      for (Index k = 0; k < q; ++k) {
        variance -= pivot[k].square();
        residual -= pivot[k] * solved_[k];
      }
      const Lanes inverse = diagonal_[q] = variance.sqrt().inverse();
      solved_[q] = residual * inverse;
      Index p = q + 1;
      for (; p + 3 <= size_; p += 3) {
        Lanes* u = factor_.data() + below(p);
        Lanes* v = u + p;
        Lanes* w = v + p + 1;
        Lanes su = u[q];
        Lanes sv = v[q];
        Lanes sw = w[q];
        for (Index k = 0; k < q; ++k) {
          su -= u[k] * pivot[k];
          sv -= v[k] * pivot[k];
          sw -= w[k] * pivot[k];
        }
        u[q] = su * inverse;
        v[q] = sv * inverse;
        w[q] = sw * inverse;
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
      const Lanes b = b_[p] *= diagonal_[p];
      const Lanes alpha = alpha_[p] *= diagonal_[p];
      const Lanes* row = factor_.data() + below(p);
      for (Index q = 0; q < p; ++q) {
        b_[q] -= row[q] * b;
        alpha_[q] -= row[q] * alpha;
      }
    }
  }

  const Mixture& mixture_;
  const RowTable& sets_;
  Index size_;
  Index terms_;
  Index pairs_;
  Index first_set_ = 0;
  std::vector<BlockKernel> evaluators_;
  std::vector<const double*> correlations_;
  LaneVector scales_, factor_, pair_adjoint_, by_row_, diagonal_, solved_, b_, alpha_, h_;
  Lanes present_;
};

}  // namespace regimes::surface
