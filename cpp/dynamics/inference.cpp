#include "dynamics/inference.hpp"

#include "dynamics/completion.hpp"
#include "support/linalg.hpp"

namespace regimes::dynamics {
namespace {

/// Copies columns in a batch's layout, from step `first` on, to their rows.
void scatter(const Batch& batch, Index first, ConstMatrixView columns, TableView rows) {
  const Index steps = columns.cols() / batch.size();
  for (Index t = 0; t < steps; ++t) {
    for (Index s = 0; s < batch.size(); ++s) {
      const double* column = columns.col(t * batch.size() + s).data();
      std::copy_n(column, columns.rows(), &rows(batch.first_rows[s] + first + t, 0));
    }
  }
}

/// Writes a matrix, row by row, to the steps [first, end) of every sequence.
void repeat(const Batch& batch, Index first, Index end, const ConstMatrixView& value,
            TableView& rows) {
  double* original = &rows(batch.first_rows[0] + first, 0);
  for (Index i = 0; i < value.rows(); ++i) {
    for (Index j = 0; j < value.cols(); ++j) original[i * value.cols() + j] = value(i, j);
  }
  for (const Index row : batch.first_rows) {
    for (Index t = first; t < end; ++t) {
      if (&rows(row + t, 0) != original) std::copy_n(original, value.size(), &rows(row + t, 0));
    }
  }
}

Vector variances_through(ConstMatrixView map, ConstMatrixView covariance, const Matrix& noise) {
  const Vector signal = product(map, covariance).cwiseProduct(map).rowwise().sum();
  return signal.cwiseMax(0) + noise.diagonal().cwiseMax(0);
}

struct StateWriter final : CovarianceListener {
  StateWriter(const Batch& of, Pass wanted, TableView own, TableView next)
      : batch(of), pass(wanted), covariances(own), cross_covariances(next) {}

  void filtered(Index first, Index end, ConstMatrixView, ConstMatrixView updated) override {
    if (pass == Pass::smooth) return;
    scratch = updated;
    symmetrize(scratch);
    repeat(batch, first, end, scratch, covariances);
  }

  void smoothed(Index first, Index end, ConstMatrixView covariance,
                ConstMatrixView cross) override {
    repeat(batch, first, end, covariance, covariances);
    repeat(batch, first, end, cross, cross_covariances);
  }

  const Batch& batch;
  Pass pass;
  TableView covariances, cross_covariances;
  Matrix scratch;
};

struct PredictionWriter final : CovarianceListener {
  PredictionWriter(const System& by, const Batch& of, TableView out)
      : system(by), batch(of), variances(out) {}

  void filtered(Index first, Index end, ConstMatrixView predicted, ConstMatrixView) override {
    repeat(batch, first, end,
           variances_through(system.emission, predicted, system.observation_noise), variances);
  }

  const System& system;
  const Batch& batch;
  TableView variances;
};

/// The smoother has finished the means of a run of steps by the time it reports their covariance.
struct ImputationWriter final : CovarianceListener {
  ImputationWriter(const System& by, const Panel& in, const Batch& of, const Smoother& from,
                   Observations& out)
      : system(by),
        panel(in),
        batch(of),
        smoother(from),
        means(out.means),
        variances(out.variances) {}

  void smoothed(Index first, Index end, ConstMatrixView covariance, ConstMatrixView) override {
    if (pattern != batch.patterns[first]) {
      pattern = batch.patterns[first];
      completion = complete(system, panel.patterns[pattern]);
    }
    const auto on_state = completion.map.leftCols(system.states());
    const Index column = first * batch.size();
    const Index columns = (end - first) * batch.size();
    Matrix values = product(on_state, smoother.means().middleCols(column, columns));
    multiply(completion.map.rightCols(batch.data.rows()), batch.data.middleCols(column, columns),
             values, 1, 1);
    scatter(batch, first, values, means);
    repeat(batch, first, end, variances_through(on_state, covariance, completion.noise), variances);
  }

  const System& system;
  const Panel& panel;
  const Batch& batch;
  const Smoother& smoother;
  TableView means, variances;
  Index pattern = -1;
  Completion completion;
};

}  // namespace

void for_each_batch(const System& system, const Panel& panel, const SmootherOptions& options,
                    Execution& execution,
                    const std::function<void(Index, Smoother&, const Batch&)>& visit) {
  execution.for_each(count(panel.tasks) - 1, smoothing_flops(system, panel), [&](Index task) {
    const auto smoother = make_smoother(system, panel, options, execution);
    for (Index b = panel.tasks[task]; b < panel.tasks[task + 1]; ++b) {
      visit(task, *smoother, panel.batches[b]);
    }
  });
}

Vector estimate_states(const System& system, const Panel& panel, Pass pass,
                       const SmootherOptions& options, TableView means, TableView covariances,
                       TableView cross_covariances, Execution& execution) {
  Vector totals = Vector::Zero(panel.rows);
  for_each_batch(system, panel, options, execution,
                 [&](Index, Smoother& smoother, const Batch& batch) {
                   StateWriter writer(batch, pass, covariances, cross_covariances);
                   smoother.run(batch, pass, writer);
                   totals(batch.first_rows) = smoother.log_likelihoods();
                   scatter(batch, 0, smoother.means(), means);
                 });
  return totals;
}

Observations predict_observations(const System& system, const Panel& panel, Execution& execution) {
  Observations result{Table(panel.rows, panel.channels), Table(panel.rows, panel.channels)};
  const Index d = system.states();
  const Index m = system.inputs();
  for_each_batch(system, panel, {}, execution, [&](Index, Smoother& smoother, const Batch& batch) {
    PredictionWriter writer(system, batch, result.variances);
    smoother.run(batch, Pass::filter, writer);
    const Index later = batch.data.cols() - batch.size();
    Matrix regressors(d + m + 1, batch.data.cols());
    regressors.topLeftCorner(d, batch.size()).colwise() = system.initial_mean.col(0);
    auto states = regressors.topRightCorner(d, later);
    multiply(system.transition, smoother.means().leftCols(later), states);
    multiply(system.state_inputs, batch.data.topLeftCorner(m, later), states, 1, 1);
    regressors.bottomRows(m + 1) = batch.data.topRows(m + 1);
    scatter(batch, 0, product(system.loadings(), regressors), result.means);
  });
  return result;
}

Observations impute_observations(const System& system, const Panel& panel, Execution& execution) {
  Observations result{Table(panel.rows, panel.channels), Table(panel.rows, panel.channels)};
  for_each_batch(system, panel, {}, execution, [&](Index, Smoother& smoother, const Batch& batch) {
    ImputationWriter writer(system, panel, batch, smoother, result);
    smoother.run(batch, Pass::smooth, writer);
  });
  return result;
}

double log_likelihood(const System& system, const Panel& panel, Execution& execution) {
  Vector totals = Vector::Zero(count(panel.tasks));
  for_each_batch(system, panel, {}, execution,
                 [&](Index task, Smoother& smoother, const Batch& batch) {
                   CovarianceListener deaf;
                   totals[task] += smoother.run(batch, Pass::filter, deaf);
                 });
  return totals.sum();
}

}  // namespace regimes::dynamics
