#include "changepoint/segment_regression.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kRowsSummedAtOnce = 256;
constexpr double kPathTolerance = 1e-4;
constexpr double kFinalTolerance = 1e-10;
constexpr Index kRisesBeforeStopping = 3;
constexpr Index kMaxNewtonSteps = 100;

FoldSums sum_fold(const Series& series, const Working& working, Index first, Index end,
                  Index stride) {
  const Index q = series.x.cols();
  FoldSums sums{Matrix::Zero(q + 1, q + 1)};
  Matrix buffer(q + 1, std::min(kRowsSummedAtOnce, series.rows()));
  Index used = 0;
  const auto flush = [&] {
    multiply_nt(buffer.leftCols(used), buffer.leftCols(used), sums.products, 1, 1);
    used = 0;
  };
  for (Index t = first; t < end; t += stride) {
    for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) {
      const double scale = std::sqrt(working.weights[i]);
      set_scaled({&buffer(0, used), q}, scale, series.x.row(i));
      buffer(q, used) = scale * working.response[i];
      sums.weight += series.weights[i];
      if (++used == buffer.cols()) flush();
    }
  }
  flush();
  return sums;
}

/// The sum of all folds but one; of all, if `held_out` is negative.
FoldSums without(const std::vector<FoldSums>& folds, Index held_out) {
  FoldSums total{Matrix::Zero(folds[0].products.rows(), folds[0].products.cols())};
  for (Index f = 0; f < count(folds); ++f) {
    if (f == held_out) continue;
    total.products += folds[f].products;
    total.weight += folds[f].weight;
  }
  return total;
}

/// Mean products of [features, response], with the intercept minimized out.
struct Centred {
  Centred(const FoldSums& sums, bool intercept) {
    const Index size = sums.products.rows() - intercept;
    products = sums.products.bottomRightCorner(size, size);
    const Vector raw = diagonal_of(products);
    if (intercept) {
      means = sums.products.bottomLeftCorner(size, 1);
      means /= sums.products(0, 0);
      add_outer(products, -sums.products(0, 0), means, means);
    }
    for (Index j = 0; j < size; ++j) {
      if (products(j, j) > 1e-13 * raw[j]) continue;
      products.row(j).setZero();  // constant here: all that is left is rounding
      products.col(j).setZero();
    }
    products /= sums.weight;
  }

  Index features() const { return products.rows() - 1; }
  Matrix gram() const { return products.topLeftCorner(features(), features()); }
  Vector cross() const { return products.topRightCorner(features(), 1); }

  Vector with_intercept(const Vector& b) const {
    if (means.size() == 0) return b;
    Vector all(b.size() + 1);
    all[0] = means[b.size()] - dot(b, means);
    all.tail(b.size()) = b;
    return all;
  }

  Matrix products;
  Vector means;
};

double squared_error(const Matrix& products, const Vector& coefficients) {
  const Index q = coefficients.size();
  Vector image = matvec(products.topLeftCorner(q, q), coefficients);
  add_scaled(image, -2, products.col(q));
  return products(q, q) + dot(coefficients, image);
}

GraphPenalty graph_penalty(const std::vector<Matrix>& graphs, const Penalties& penalties, Index k) {
  if (graphs.empty() || penalties.strength == 0) return {};
  return {edges_of(graphs[graphs.size() == 1 ? 0 : k], penalties.threshold), penalties.strength,
          penalties.norm};
}

}  // namespace

SegmentRegressions::SegmentRegressions(const Series& series, const Edges& edges,
                                       const Vector& predictor, Index folds, Execution& execution)
    : rows_(series.rows()),
      size_(series.x.cols() + 1),
      intercept_(series.intercept),
      least_variance_(series.family == Family::gaussian ? 1e-14 : 1),
      sums_(edges.size() - 1, std::vector<FoldSums>(folds)) {
  const Working working = linearize(series, predictor);
  execution.for_each(segments() * folds, 2 * real(rows_ * size_ * size_), [&](Index task) {
    const Index k = task / folds;
    const Index fold = task % folds;
    sums_[k][fold] = sum_fold(series, working, edges[k] + fold, edges[k + 1], folds);
  });
}

double SegmentRegressions::largest_sparsity() const {
  double largest = 0;
  for (const auto& folds : sums_) {
    const Vector cross = Centred(without(folds, -1), intercept_).cross();
    if (cross.size() > 0) largest = std::max(largest, largest_magnitude(cross));
  }
  return largest;
}

std::vector<Matrix> SegmentRegressions::correlations() const {
  std::vector<Matrix> result;
  for (const auto& folds : sums_) {
    const Matrix gram = Centred(without(folds, -1), intercept_).gram();
    Vector scale(gram.rows());
    for (Index j = 0; j < scale.size(); ++j)
      scale[j] = gram(j, j) > 0 ? 1 / std::sqrt(gram(j, j)) : 0;
    result.push_back(scaled_columns(scaled_rows(scale, gram), scale));
    set_clamped(result.back(), result.back(), -1, 1);
    symmetrize(result.back());
    result.back().diagonal().setZero();
  }
  return result;
}

std::vector<double> SegmentRegressions::score_path(const std::vector<Matrix>& graphs,
                                                   const Penalties& penalties,
                                                   const std::vector<double>& sparsities,
                                                   Execution& execution) const {
  struct Trial {
    Centred training;
    const Matrix& testing;
    std::unique_ptr<GraphLasso> solver;
  };
  const Index folds = count(sums_[0]);
  std::vector<Trial> trials;
  for (Index k = 0; k < segments(); ++k) {
    const GraphPenalty penalty = graph_penalty(graphs, penalties, k);
    for (Index fold = 0; fold < folds; ++fold) {
      const FoldSums sums = without(sums_[k], folds > 1 ? fold : -1);
      if (sums.weight == 0 || sums_[k][fold].weight == 0) continue;
      Centred training(sums, intercept_);
      auto solver = make_graph_lasso(training.gram(), training.cross(), penalty);
      training.products.resize(0, 0);
      trials.push_back({std::move(training), sums_[k][fold].products, std::move(solver)});
    }
  }

  std::vector<double> scores;
  Vector errors(count(trials));
  Vector freedoms = Vector::Zero(count(trials));
  for (const double sparsity : sparsities) {
    execution.for_each(count(trials), 50 * real(count(trials) * size_ * size_), [&](Index i) {
      Trial& trial = trials[i];
      trial.solver->solve(sparsity, kPathTolerance, execution);
      errors[i] =
          squared_error(trial.testing, trial.training.with_intercept(trial.solver->coefficients()));
      if (folds == 1) freedoms[i] = trial.solver->degrees_of_freedom() + intercept_;
    });
    const double n = real(rows_);
    const double error = std::max(sum_of(errors), 0.0);
    if (folds > 1) {
      scores.push_back(error / n);
    } else {
      const double variance =
          std::max(error / std::max(n - sum_of(freedoms), 0.5), least_variance_);
      scores.push_back(error / variance + n * std::log(variance) + std::log(n) * sum_of(freedoms));
    }
    const auto best = std::min_element(scores.begin(), scores.end());
    const auto worse =
        std::count_if(best, scores.end(), [&](double score) { return score > *best; });
    // The top of the path is nearly flat, and may rise by chance before the real drop.
    if (worse >= kRisesBeforeStopping && 2 * count(scores) >= count(sparsities)) break;
  }
  return scores;
}

SegmentFits SegmentRegressions::fit(const std::vector<Matrix>& graphs, const Penalties& penalties,
                                    Execution& execution) const {
  Table coefficients(segments(), size_ - 1);
  std::atomic<bool> converged{true};
  execution.for_each(segments(), 200 * real(segments() * size_ * size_), [&](Index k) {
    const Centred centred(without(sums_[k], -1), intercept_);
    const auto solver =
        make_graph_lasso(centred.gram(), centred.cross(), graph_penalty(graphs, penalties, k));
    if (!solver->solve(penalties.sparsity, kFinalTolerance, execution)) converged = false;
    coefficients.row(k) = centred.with_intercept(solver->coefficients());
  });
  return {coefficients, converged};
}

SegmentFits fit_segments(const Series& series, const Edges& edges, Vector predictor,
                         const std::vector<Matrix>& graphs, const Penalties& penalties,
                         Execution& execution) {
  for (Index step = 1;; ++step) {
    SegmentFits fits = SegmentRegressions(series, edges, predictor, 1, execution)
                           .fit(graphs, penalties, execution);
    if (series.family == Family::gaussian) return fits;
    if (newton_settles(series, predictor, linear_predictor(series, edges, fits.coefficients)))
      return fits;
    if (step == kMaxNewtonSteps) return {fits.coefficients, false};
  }
}

}  // namespace regimes::changepoint
