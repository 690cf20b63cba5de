#include "surface/marginal_score.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"
#include "surface/mixture.hpp"

namespace regimes::surface {
namespace {

constexpr Index kRowsAtOnce = 256;
constexpr double kLeastLogDensity = -60;

}  // namespace

/// Each row's prediction and score at one point, and the chain rule back to the parameters.
class MarginalScore::Rows {
 public:
  Rows(const MarginalScore& score, const Vector& theta)
      : o_(score), n_(score.y_.size()), regimes_(score.regimes_) {
    require(theta.size() == o_.size_, "The parameters belong to another model.");
    levels_ = Matrix::Map(theta.data() + o_.first_level_, 2 * regimes_,
                          (o_.size_ - o_.first_level_) / (2 * regimes_));
    for (Index g = 0; g < levels_.cols(); ++g) {
      const Slice variances = Slice(levels_.col(g)).tail(regimes_);
      set_exponentials(variances, 2, variances, -kInfinity);
    }
    Execution serial;
    shares = Shares(regime_logits(Table::Map(theta.data(), regimes_ - 1, o_.basis_.cols()),
                                  o_.basis_, Table(n_, 0), serial));

    means_.setZero(n_);
    sds.setConstant(n_, kLeastNoise);
    for (Index i = 0; i < n_; ++i) {
      for (Index r = 0; r < regimes_; ++r) {
        means_[i] += shares.values(i, r) * mean(i, r);
        sds[i] += square(shares.values(i, r)) * variance(i, r);
      }
    }
    set_roots(sds, sds);
    z = o_.y_ - means_;
    set_quotient(z, z, sds);
    density = entrywise(z, z);
    set_exponentials(density, -0.5, density, kLeastLogDensity);
    density *= 1 / std::sqrt(2 * kPi);
    on_mean.resize(n_);
    on_sd.resize(n_);
    double total = 0;
    for (Index i = 0; i < n_; ++i) {
      on_mean[i] = -std::erf(z[i] / std::sqrt(2.0));
      on_sd[i] = 2 * density[i] - 1 / std::sqrt(kPi);
      total += sds[i] * (on_sd[i] - z[i] * on_mean[i]);
    }
    average = total / real(n_);
  }

  /// Carries slopes in row i's mean and sd to its logits, and adds them to its group's levels.
  /// `sharpness` adds that row's penalty.
  void backpropagate(Index i, double in_mean, double in_sd, double sharpness, double* on_logits,
                     double* on_levels) const {
    const double in_variance = in_sd / sds[i];
    for (Index r = 0; r < regimes_; ++r) {
      const double s = shares.values(i, r);
      on_levels[r] += in_mean * s;
      on_levels[regimes_ + r] += in_variance * square(s) * variance(i, r);
      on_logits[r] = in_mean * mean(i, r) + in_variance * s * variance(i, r);
      if (sharpness > 0) on_logits[r] += sharpness * shares.impurity_slope(i, r);
    }
    shares.backpropagate(i, on_logits);
  }

  /// The gradient, given slopes in all rows' means and sds.
  Vector backpropagate(ConstSlice in_means, ConstSlice in_sds, double sharpness = 0) const {
    Vector gradient = Vector::Zero(o_.size_);
    Matrix on_logits(n_, regimes_);
    double own[kMostRegimes];
    for (Index i = 0; i < n_; ++i) {
      backpropagate(i, in_means[i], in_sds[i], sharpness, own, &gradient[first_level(i)]);
      for (Index r = 0; r < regimes_; ++r) on_logits(i, r) = own[r];
    }
    const Index width = o_.basis_.cols();
    for (Index r = 0; r + 1 < regimes_; ++r) {
      add_rows(gradient.segment(r * width, width), 1, o_.basis_, on_logits.col(r));
    }
    return gradient;
  }

  double value() const { return real(n_) * std::log(average); }
  Index first_level(Index i) const { return o_.first_level_ + 2 * regimes_ * o_.groups_[i]; }

  Shares shares;
  Vector sds, z, density, on_mean, on_sd;
  double average;

 private:
  double mean(Index i, Index r) const { return levels_(r, o_.groups_[i]); }
  double variance(Index i, Index r) const { return levels_(regimes_ + r, o_.groups_[i]); }

  const MarginalScore& o_;
  Index n_, regimes_;
  Matrix levels_;  // the means and then the variances, a column for each group
  Vector means_;
};

MarginalScore::MarginalScore(Table basis, Vector y, Indices groups, Index regimes)
    : basis_(std::move(basis)),
      y_(std::move(y)),
      groups_(std::move(groups)),
      regimes_(regimes),
      first_level_((regimes - 1) * basis_.cols()) {
  require(regimes > 0 && regimes <= kMostRegimes && y_.size() > 0 && basis_.rows() == y_.size() &&
              count(groups_) == y_.size(),
          "The model's parts have sizes that do not agree.");
  const auto [least, most] = std::minmax_element(groups_.begin(), groups_.end());
  require(*least >= 0 && *most < y_.size(), "Groups are numbered from 0, and hold rows.");
  size_ = first_level_ + 2 * regimes * (*most + 1);
}

double MarginalScore::value(const Vector& theta) const { return Rows(*this, theta).value(); }

double MarginalScore::evaluate(const Vector& theta, const Penalty& penalty,
                               Vector& gradient) const {
  const Rows rows(*this, theta);
  const double sharpness = penalty.prior.sharpness;
  gradient = rows.backpropagate(Vector(1 / rows.average * rows.on_mean),
                                Vector(1 / rows.average * rows.on_sd), sharpness);
  gradient /= penalty.dependence;
  const double value = (rows.value() + sharpness * rows.shares.impurity()) / penalty.dependence +
                       penalty.prior.penalty(theta, gradient);
  return std::isfinite(value) && all_finite(gradient) ? value : kInfinity;
}

/// The score is homogeneous in the error and the sd, so a row's Hessian in them has rank one.
Matrix MarginalScore::curvature(const Vector& theta, Execution& execution) const {
  const Rows rows(*this, theta);
  const Index width = basis_.cols();
  const Index levels = 2 * regimes_;
  Matrix total = Matrix::Zero(size_, size_);
  Matrix on_weights(first_level_, kRowsAtOnce);
  Vector on_logits(regimes_);
  Vector on_levels(levels);
  for (Index first = 0; first < y_.size(); first += kRowsAtOnce) {
    execution.poll();
    const Index used = std::min(kRowsAtOnce, y_.size() - first);
    for (Index i = first; i < first + used; ++i) {
      const double root = std::sqrt(2 * rows.density[i] / (rows.sds[i] * rows.average));
      rows.backpropagate(i, root, root * rows.z[i], 0, on_logits.data(),
                         on_levels.setZero().data());
      const Slice column = on_weights.col(i - first);
      for (Index r = 0; r + 1 < regimes_; ++r)
        set_scaled(column.segment(r * width, width), on_logits[r], basis_.row(i));
      const Index own = rows.first_level(i);
      for (Index k = 0; k < levels; ++k) {
        const Slice sums = total.col(own + k);
        add_scaled(sums.head(first_level_), on_levels[k], column);
        add_scaled(sums.segment(own, levels), on_levels[k], on_levels);
      }
    }
    multiply_nt(on_weights.leftCols(used), on_weights.leftCols(used),
                total.topLeftCorner(first_level_, first_level_), 1, 1);
  }
  for (Index j = 0; j < size_; ++j) {
    for (Index i = j + 1; i < size_; ++i) total(i, j) = total(j, i);
  }
  return total;
}

Minimum MarginalScore::optimize(const Vector& start, const Penalty& penalty, const Vector& max_step,
                                Index max_iterations, double tolerance,
                                Execution& execution) const {
  require(max_step.size() == size_, "max_step belongs to another model.");
  const SmoothProblem problem{
      [&](const Vector& theta, Vector& gradient) { return evaluate(theta, penalty, gradient); },
      [&](const Vector& theta) {
        Matrix total = curvature(theta, execution);
        total /= penalty.dependence;
        penalty.prior.add_curvature(total);
        return total;
      },
      max_step};
  return minimize(problem, start, max_iterations, tolerance, execution);
}

Table MarginalScore::slopes(const Vector& theta) const {
  const Rows rows(*this, theta);
  Table slopes(y_.size(), 3);
  for (Index i = 0; i < y_.size(); ++i) {
    slopes(i, 0) = rows.on_mean[i] / rows.average;
    slopes(i, 1) = rows.on_sd[i] / rows.average;
    slopes(i, 2) = rows.sds[i];
  }
  return slopes;
}

Matrix MarginalScore::backpropagate(const Vector& theta, ConstMatrixView on_means,
                                    ConstMatrixView on_sds, Execution& execution) const {
  require(on_means.rows() == y_.size() && on_sds.rows() == y_.size() &&
              on_sds.cols() == on_means.cols(),
          "Each row needs a slope in its mean and in its sd.");
  const Rows rows(*this, theta);
  Matrix gradients(size_, on_means.cols());
  execution.for_each(gradients.cols(), 4 * real(basis_.size() * gradients.cols()), [&](Index k) {
    gradients.col(k) = rows.backpropagate(on_means.col(k), on_sds.col(k));
  });
  return gradients;
}

}  // namespace regimes::surface
