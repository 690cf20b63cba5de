#pragma once

// The Kalman filter and smoother. Channels are absorbed one at a time, and the backward pass is
// Bryson and Frazier's, so no covariance is ever inverted and any may be singular.

#include <memory>

#include "dynamics/panel.hpp"
#include "dynamics/system.hpp"
#include "support/execution.hpp"

namespace regimes::dynamics {

/// Hears of each covariance once, with the steps [first, end) that share it and one pattern.
class CovarianceListener {
 public:
  virtual ~CovarianceListener() = default;

  /// Cov(z_t | earlier rows) and Cov(z_t | those and row t), in time order.
  virtual void filtered(Index /*first*/, Index /*end*/, ConstMatrixView /*predicted*/,
                        ConstMatrixView /*updated*/) {}
  /// Cov(z_t | all rows) and Cov(z_(t+1), z_t | all rows), latest first. The last step comes alone
  /// and its `cross` is zero.
  virtual void smoothed(Index /*first*/, Index /*end*/, ConstMatrixView /*covariance*/,
                        ConstMatrixView /*cross*/) {}
};

enum class Pass { filter, smooth };

struct SmootherOptions {
  /// Past this, the backward pass recomputes covariances from checkpoints.
  double memory_bytes = 128e6;
  /// The relative change below which a covariance has reached its fixed point.
  double steady_tolerance = 1e-13;
};

/// Runs batches through one system. Not for sharing between threads.
class Smoother {
 public:
  virtual ~Smoother() = default;

  /// Returns the batch's log-likelihood.
  virtual double run(const Batch& batch, Pass pass, CovarianceListener& listener) = 0;
  /// Those of the last run's sequences, one by one.
  virtual ConstVectorView log_likelihoods() const = 0;
  /// The last run's filtered or smoothed means, in the columns of `Batch::data`.
  virtual ConstMatrixView means() const = 0;
};

std::unique_ptr<Smoother> make_smoother(const System& system, const Panel& panel,
                                        const SmootherOptions& options, Execution& execution);

/// About how much arithmetic a pass over the panel takes.
double smoothing_flops(const System& system, const Panel& panel);

}  // namespace regimes::dynamics
