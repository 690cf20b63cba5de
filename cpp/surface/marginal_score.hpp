#pragma once

// A surface judged by the level and spread that it gives each row alone, without any kernel:
//   y ~ N(sum_r s_r mean_gr, sum_r s_r^2 sd_gr^2)   in the row's group g,   s = softmax(w).
// The judge is the continuous ranked probability score, which is in y's units: a spike costs its
// size and not the square, and precision among tiny values earns next to nothing.

#include "support/quasi_newton.hpp"
#include "surface/parameters.hpp"

namespace regimes::surface {

/// The parameters, in order: each regime's weights but the last's; then for each group, the
/// regimes' means and their log sds.
class MarginalScore {
 public:
  struct Penalty {
    Prior prior;
    double dependence = 1;  // so many rows count as one
  };

  MarginalScore(Table basis, Vector y, Indices groups, Index regimes);

  Index size() const { return size_; }

  /// n log(the mean score), which for normal data has a log-likelihood's scale.
  double value(const Vector& theta) const;
  /// That with the penalty.
  double evaluate(const Vector& theta, const Penalty& penalty, Vector& gradient) const;

  Minimum optimize(const Vector& start, const Penalty& penalty, const Vector& max_step,
                   Index max_iterations, double tolerance, Execution& execution) const;

  /// Of the unpenalized value, by Gauss and Newton.
  Matrix curvature(const Vector& theta, Execution& execution) const;

  /// For each row, the unpenalized value's slope in its mean and in its sd, and that sd.
  Table slopes(const Vector& theta) const;

  /// The gradients that other slopes in the rows' means and sds would give, a column for each.
  Matrix backpropagate(const Vector& theta, ConstMatrixView on_means, ConstMatrixView on_sds,
                       Execution& execution) const;

 private:
  class Rows;

  Table basis_;
  Vector y_;
  Indices groups_;
  Index regimes_, first_level_, size_;
};

}  // namespace regimes::surface
