#include "surface/marginal_score.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace regimes::surface {
namespace {

constexpr Index kRowsAtOnce = 256;
/// Of standardized y; keeps the score positive where the data have no noise.
constexpr double kLeastVariance = 1e-7;
constexpr double kLeastLogDensity = -60;

}  // namespace

/// Each row's prediction and score at one point, and the chain rule back to the parameters.
class MarginalScore::Rows {
 public:
  Rows(const MarginalScore& score, const Vector& theta)
      : o_(score), n_(score.y_.size()), regimes_(score.regimes_) {
    require(theta.size() == o_.size_, "The parameters belong to another model.");
    const Index width = o_.basis_.cols();
    levels_ = theta.tail(o_.size_ - o_.first_level_).reshaped(2 * regimes_, Eigen::AutoSize);
    levels_.bottomRows(regimes_) = (2 * levels_.bottomRows(regimes_)).array().exp();
    shares.setZero(n_, regimes_);
    for (Index r = 0; r + 1 < regimes_; ++r)
      shares.col(r).noalias() = o_.basis_ * theta.segment(r * width, width);
    const Vector top = shares.rowwise().maxCoeff();
    shares = (shares.colwise() - top).array().max(kLeastLogDensity).exp();
    const Vector totals = shares.rowwise().sum();
    shares.array().colwise() /= totals.array();

    means_.setZero(n_);
    sds.setConstant(n_, kLeastVariance);
    for (Index i = 0; i < n_; ++i) {
      for (Index r = 0; r < regimes_; ++r)
        means_[i] += shares(i, r) * mean(i, r), sds[i] += variance(i, r);
    }
    sds = sds.sqrt();
    z = (o_.y_.array() - means_) / sds;
    density = (-z.square() / 2).max(kLeastLogDensity).exp() / std::sqrt(2 * kPi);
    on_mean = z.unaryExpr([](double value) { return -std::erf(value / std::sqrt(2.0)); });
    on_sd = 2 * density - 1 / std::sqrt(kPi);
    average = (sds * (on_sd - z * on_mean)).mean();
  }

  /// Carries slopes in row i's mean and sd to its logits, and adds them to its group's levels.
  void backpropagate(Index i, double in_mean, double in_sd, double* on_logits,
                     double* on_levels) const {
    const double explained = square(sds[i]) - kLeastVariance;
    for (Index r = 0; r < regimes_; ++r) {
      const double s = shares(i, r);
      on_levels[r] += in_mean * s;
      on_levels[regimes_ + r] += in_sd * variance(i, r) / sds[i];
      if (r + 1 == regimes_) break;
      on_logits[r] = in_mean * s * (mean(i, r) - means_[i]) +
                     in_sd * (variance(i, r) - s * explained) / sds[i];
    }
  }

  /// The gradient, given slopes in all rows' means and sds, and any more in their logits.
  Vector backpropagate(ConstVectorView in_means, ConstVectorView in_sds,
                       const Matrix& more = {}) const {
    Vector gradient = Vector::Zero(o_.size_);
    Table on_logits(n_, regimes_ - 1);
    for (Index i = 0; i < n_; ++i)
      backpropagate(i, in_means[i], in_sds[i], on_logits.row(i).data(), &gradient[first_level(i)]);
    if (more.size() > 0) on_logits += more.leftCols(regimes_ - 1);
    const Index width = o_.basis_.cols();
    for (Index r = 0; r + 1 < regimes_; ++r)
      gradient.segment(r * width, width).noalias() = o_.basis_.transpose() * on_logits.col(r);
    return gradient;
  }

  double value() const { return real(n_) * std::log(average); }
  Index first_level(Index i) const { return o_.first_level_ + 2 * regimes_ * o_.groups_[i]; }

  Matrix shares;
  Eigen::ArrayXd sds, z, density, on_mean, on_sd;
  double average;

 private:
  double mean(Index i, Index r) const { return levels_(r, o_.groups_[i]); }
  double variance(Index i, Index r) const {
    return square(shares(i, r)) * levels_(regimes_ + r, o_.groups_[i]);
  }

  const MarginalScore& o_;
  Index n_, regimes_;
  Matrix levels_;  // the means and then the variances, a column for each group
  Eigen::ArrayXd means_;
};

MarginalScore::MarginalScore(Table basis, Vector y, Indices groups, Index regimes)
    : basis_(std::move(basis)),
      y_(std::move(y)),
      groups_(std::move(groups)),
      regimes_(regimes),
      first_level_((regimes - 1) * basis_.cols()) {
  require(regimes > 0 && y_.size() > 0 && basis_.rows() == y_.size() && count(groups_) == y_.size(),
          "The model's parts have sizes that do not agree.");
  const auto [least, most] = std::minmax_element(groups_.begin(), groups_.end());
  require(*least >= 0 && *most < y_.size(), "Groups are numbered from 0, and hold rows.");
  size_ = first_level_ + 2 * regimes * (*most + 1);
}

double MarginalScore::value(const Vector& theta) const { return Rows(*this, theta).value(); }

double MarginalScore::evaluate(const Vector& theta, const Penalty& penalty,
                               Vector& gradient) const {
  require(penalty.mean.size() == size_ && penalty.sd.size() == size_,
          "The prior belongs to another model.");
  const Rows rows(*this, theta);
  double value = rows.value();
  Matrix on_logits;
  if (penalty.sharpness > 0) {
    const auto s = rows.shares.array();
    const Eigen::RowVectorXd totals = s.colwise().sum();
    const Eigen::RowVectorXd purities = s.square().colwise().sum() / totals.array();
    value += penalty.sharpness * (real(regimes_) - purities.sum());
    on_logits = (s * ((2 * s).rowwise() - purities.array())).rowwise() / totals.array();
    const Vector averages = on_logits.rowwise().sum();
    on_logits = penalty.sharpness * (s.colwise() * averages.array() - on_logits.array());
  }
  const Vector deviations = (theta - penalty.mean).cwiseQuotient(penalty.sd);
  gradient = rows.backpropagate(rows.on_mean.matrix() / rows.average,
                                rows.on_sd.matrix() / rows.average, on_logits) /
                 penalty.dependence +
             deviations.cwiseQuotient(penalty.sd);
  value = value / penalty.dependence + deviations.squaredNorm() / 2;
  return std::isfinite(value) && gradient.allFinite() ? value : kInfinity;
}

/// The score is homogeneous in the error and the sd, so a row's Hessian in them has rank one.
Matrix MarginalScore::curvature(const Vector& theta, Execution& execution) const {
  const Rows rows(*this, theta);
  const Index width = basis_.cols(), levels = 2 * regimes_;
  Matrix total = Matrix::Zero(size_, size_), on_weights(first_level_, kRowsAtOnce);
  Vector on_logits(regimes_), on_levels(levels);
  for (Index first = 0; first < y_.size(); first += kRowsAtOnce) {
    execution.poll();
    const Index used = std::min(kRowsAtOnce, y_.size() - first);
    for (Index i = first; i < first + used; ++i) {
      const double root = std::sqrt(2 * rows.density[i] / (rows.sds[i] * rows.average));
      rows.backpropagate(i, root, root * rows.z[i], on_logits.data(), on_levels.setZero().data());
      auto column = on_weights.col(i - first);
      for (Index r = 0; r + 1 < regimes_; ++r)
        column.segment(r * width, width) = on_logits[r] * basis_.row(i);
      const Index own = rows.first_level(i);
      for (Index k = 0; k < levels; ++k) {
        total.col(own + k).head(first_level_) += on_levels[k] * column;
        total.col(own + k).segment(own, levels) += on_levels[k] * on_levels;
      }
    }
    multiply_nt(on_weights.leftCols(used), on_weights.leftCols(used),
                total.topLeftCorner(first_level_, first_level_), 1, 1);
  }
  return total.selfadjointView<Eigen::Upper>();
}

Minimum MarginalScore::optimize(const Vector& start, const Penalty& penalty, const Vector& max_step,
                                Index max_iterations, double tolerance,
                                Execution& execution) const {
  require(max_step.size() == size_, "max_step belongs to another model.");
  const SmoothProblem problem{
      [&](const Vector& theta, Vector& gradient) { return evaluate(theta, penalty, gradient); },
      [&](const Vector& theta) {
        Matrix total = curvature(theta, execution) / penalty.dependence;
        total.diagonal() += penalty.sd.cwiseAbs2().cwiseInverse();
        return total;
      },
      max_step};
  return minimize(problem, start, max_iterations, tolerance, execution);
}

Table MarginalScore::slopes(const Vector& theta) const {
  const Rows rows(*this, theta);
  Table slopes(y_.size(), 3);
  slopes << rows.on_mean / rows.average, rows.on_sd / rows.average, rows.sds;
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
