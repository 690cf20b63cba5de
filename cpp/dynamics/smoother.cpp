#include "dynamics/smoother.hpp"

#include <algorithm>
#include <cmath>

#include "dynamics/channels.hpp"
#include "dynamics/state_algebra.hpp"
#include "dynamics/vague_start.hpp"

namespace regimes::dynamics {
namespace {

constexpr double kFlopsBetweenPolls = 2e6;
constexpr Index kRowsRecastAtOnce = 512;

Matrix padded(const Matrix& a, Index rows, Index cols) {
  Matrix result = Matrix::Zero(rows, cols);
  result.topLeftCorner(a.rows(), a.cols()) = a;
  return result;
}

/// The states past which the transition is diagonal.
Index coupled_states(const Matrix& a) {
  for (Index i = a.rows() - 1; i > 0; --i) {
    for (Index j = 0; j < i; ++j) {
      if (a(i, j) != 0 || a(j, i) != 0) return i + 1;
    }
  }
  return 0;
}

/// What does not depend on the padded size being known at compile time.
class SmootherBase : public Smoother {
 public:
  ConstMatrixView means() const override { return means_.topRows(system_.states()); }
  ConstVectorView log_likelihoods() const override { return totals_; }

 protected:
  SmootherBase(const System& system, const Panel& panel, const SmootherOptions& options,
               Execution& execution, Index size)
      : system_(system),
        options_(options),
        execution_(execution),
        a_(padded(system.transition, size, size)),
        a_transposed_(a_.transpose()),
        q_(padded(system.state_noise, size, size)),
        coupled_(coupled_states(system.transition)),
        diagonal_(a_.diagonal()),
        channels_(system, panel, size, options.memory_bytes),
        step_size_(2 * size * size + (size + 1) * system.channels()) {}

  /// Starts `means_` at what the inputs add to each state, and `errors_` at y less its known part.
  void prepare(const Batch& batch, Pass pass) {
    const Index d = system_.states();
    const Index m = system_.inputs();
    const Index width = batch.size();
    const Index later = batch.data.cols() - width;
    means_.setZero(a_.rows(), batch.data.cols());
    means_.topLeftCorner(d, width).colwise() = system_.initial_mean.col(0);
    errors_ = batch.data.bottomRows(system_.channels()).colwise() - system_.offset.col(0);
    if (m > 0) {
      multiply(system_.state_inputs, batch.data.topLeftCorner(m, later),
               means_.topRightCorner(d, later));
      multiply(system_.observation_inputs, batch.data.topRows(m), errors_, -1, 1);
    }
    totals_.setZero(width);
    for (Index t = 0, end = 1; t < batch.length(); t = end++) {
      if (!channels_.are_recast(batch.patterns[t])) continue;
      const Index last = std::min(batch.length(), t + kRowsRecastAtOnce / width + 1);
      while (end < last && batch.patterns[end] == batch.patterns[t]) ++end;
      spend(real(step_size_ * system_.channels()));
      const Vector rest = channels_.recast_errors(batch.patterns[t],
                                                  errors_.middleCols(t * width, (end - t) * width));
      totals_ += rest.reshaped(width, end - t).rowwise().sum();
    }
    const double room = pass == Pass::filter ? 0 : options_.memory_bytes / real(8 * step_size_);
    capacity_ = std::min(batch.length(), std::max<Index>(static_cast<Index>(room), 1));
    if (pool_.size() < capacity_ * step_size_) pool_.resize(capacity_ * step_size_);
  }

  void spend(double flops) {
    flops_since_poll_ += flops;
    if (flops_since_poll_ < kFlopsBetweenPolls) return;
    flops_since_poll_ = 0;
    execution_.poll();
  }

  ConstMatrixView unpadded(const double* square) const {
    return Matrix::Map(square, a_.rows(), a_.rows())
        .topLeftCorner(system_.states(), system_.states());
  }

  /// out = a b or b a, where a is A or A', and only its coupled corner costs a product.
  void sparse_times(const Matrix& a, const double* b, double* out, bool a_first) const {
    const Index n = a.rows();
    const double* diagonal = diagonal_.data();
    const auto corner = [](auto* data, Index rows, Index cols, Index stride) {
      return Matrix::Map(data, rows, cols, Eigen::OuterStride<>(stride));
    };
    const auto coupled = corner(a.data(), coupled_, coupled_, n);
    if (a_first) {
      multiply(coupled, corner(b, coupled_, n, n), corner(out, coupled_, n, n));
      for (Index j = 0; j < n; ++j) {
        for (Index i = coupled_; i < n; ++i) out[j * n + i] = diagonal[i] * b[j * n + i];
      }
    } else {
      multiply(corner(b, n, coupled_, n), coupled, corner(out, n, coupled_, n));
      for (Index j = coupled_; j < n; ++j) {
        for (Index i = 0; i < n; ++i) out[j * n + i] = diagonal[j] * b[j * n + i];
      }
    }
  }

  /// If the step follows a vague start, smooths it, and turns `smoothed` from the next step's.
  bool smoothed_as_vague(const double* updated, const double* predicted, double* smoothed,
                         double* cross) const {
    const Index n = a_.rows();
    const Index d = system_.states();
    bool vague = false;
    for (Index i = 0; i < d * (n + 1); i += n + 1) {
      vague |= updated[i] > kVague * (smoothed[i] + q_.data()[i]);
    }
    if (!vague) return false;
    const Eigen::OuterStride<> stride(n);
    smooth_vague_step(system_, unpadded(updated), unpadded(predicted),
                      Matrix::Map(smoothed, d, d, stride), Matrix::Map(cross, d, d, stride));
    return true;
  }

  const System& system_;
  SmootherOptions options_;
  Execution& execution_;
  Matrix a_, a_transposed_, q_;
  Index coupled_;
  Vector diagonal_;  // of A
  Channels channels_;
  Matrix means_, errors_;  // the filter turns the latter into innovations over their variances
  Vector totals_;
  Index step_size_;
  Index capacity_ = 0;
  Vector pool_;  // the covariances and gains of up to `capacity_` distinct steps
  double flops_since_poll_ = 0;
};

template <int D>
class PaddedSmoother final : public SmootherBase, StateAlgebra<D> {
  using Algebra = StateAlgebra<D>;
  using Algebra::add;
  using Algebra::agree;
  using Algebra::apply;
  using Algebra::combine;
  using Algebra::copy;
  using Algebra::dot;
  using Algebra::entries;
  using Algebra::make_symmetric;
  using Algebra::scale;
  using Algebra::size;
  using Algebra::subtract_both_outers;
  using Algebra::subtract_outer;
  using Algebra::times;
  using Algebra::transpose;
  using typename Algebra::Column;
  using typename Algebra::Square;

 public:
  PaddedSmoother(const System& system, const Panel& panel, const SmootherOptions& options,
                 Execution& execution, Index padded_size)
      : SmootherBase(system, panel, options, execution, padded_size), Algebra{padded_size} {}

  double run(const Batch& batch, Pass pass, CovarianceListener& listener) override {
    prepare(batch, pass);
    std::vector<std::pair<Index, Vector>> checkpoints;
    copy(padded(system_.initial_cov, size(), size()).data(), p_.data());
    double shared = 0;
    for (Index t = 0; t < batch.length(); t = ends_.back()) {
      if (pass == Pass::smooth) checkpoints.emplace_back(t, Vector::Map(p_.data(), entries()));
      fill_pool(batch, t);
      for (Index k = 0; k + 1 < count(ends_); ++k) {
        const Step step = stored(k);
        listener.filtered(ends_[k], ends_[k + 1], unpadded(step.predicted), unpadded(step.updated));
        shared += filter_means(batch, step, ends_[k], ends_[k + 1]);
      }
    }
    totals_ = -(totals_.array() + shared) / 2;
    require_of_data(!totals_.hasNaN(),
                    "The filter overflowed: the system explodes over these rows.");

    std::fill(information_.begin(), information_.end(), 0.0);
    next_ = information_;
    adjoints_.setZero(size(), batch.size());
    for (Index c = count(checkpoints) - 1; c >= 0; --c) {
      if (c + 1 < count(checkpoints)) {
        copy(checkpoints[c].second.data(), p_.data());
        fill_pool(batch, checkpoints[c].first);
      }
      for (Index k = count(ends_) - 2; k >= 0; --k) {
        smooth_means(batch, stored(k), ends_[k], ends_[k + 1]);
        smooth_covariances(batch, stored(k), ends_[k], ends_[k + 1], listener);
      }
    }
    return totals_.sum();
  }

 private:
  struct Step {
    double *predicted, *updated, *gains, *precisions;
  };

  void left_times(const Matrix& a, const double* b, double* out) const {
    if constexpr (Algebra::kFixed) {
      times(a.data(), b, out);
    } else {
      sparse_times(a, b, out, true);
    }
  }

  void right_times(const double* b, const Matrix& a, double* out) const {
    if constexpr (Algebra::kFixed) {
      times(b, a.data(), out);
    } else {
      sparse_times(a, b, out, false);
    }
  }

  Step stored(Index k) {
    double* first = pool_.data() + k * step_size_;
    double* gains = first + 2 * size() * size();
    return {first, first + size() * size(), gains, gains + size() * system_.channels()};
  }

  /// Advances `p_` from step t until the pool is full. `ends_` gets the steps that each entry
  /// serves.
  void fill_pool(const Batch& batch, Index t) {
    ends_.assign(1, t);
    while (t < batch.length() && count(ends_) <= capacity_) {
      spend(real(4 * step_size_ * size()));
      const Step step = stored(count(ends_) - 1);
      const Index pattern = batch.patterns[t++];
      update_covariance(pattern, step);
      left_times(a_, step.updated, moved_.data());
      right_times(moved_.data(), a_transposed_, p_.data());
      combine(q_.data(), 1, p_.data());
      make_symmetric(p_.data());
      if (agree(p_.data(), step.predicted, options_.steady_tolerance)) {
        while (t < batch.length() && batch.patterns[t] == pattern) ++t;
      }
      ends_.push_back(t);
    }
  }

  void update_covariance(Index pattern, const Step& step) {
    const Channels::Set& channels = channels_.of(pattern);
    copy(p_.data(), step.predicted);
    copy(p_.data(), step.updated);
    for (const Index i : channels_.absorbed(pattern)) {
      const double* direction = &channels.directions(0, i);
      apply(step.updated, direction, x_.data());
      const double variance = std::max(dot(x_.data(), direction), 0.0) + channels.variances[i];
      require_of_data(variance != 0,
                      "An observed value has no variance under this system. Give it some noise.");
      step.precisions[i] = 1 / variance;
      double* gain = step.gains + i * size();
      scale(step.precisions[i], x_.data(), gain);
      subtract_outer(gain, x_.data(), step.updated);
    }
  }

  /// Of -2 times a sequence's log-likelihood, adds the squared innovations to `totals_`, and
  /// returns the rest, which all share.
  double filter_means(const Batch& batch, const Step& step, Index first, Index end) {
    const Indices& observed = channels_.absorbed(batch.patterns[first]);
    const double* directions = channels_.of(batch.patterns[first]).directions.data();
    const Index width = batch.size();
    double* squares = totals_.data();
    for (Index t = first; t < end; ++t) {
      spend(real(width * step_size_));
      for (Index c = t * width; t > 0 && c < (t + 1) * width; ++c) {
        apply(a_.data(), &means_(0, c - width), x_.data());
        add(1, x_.data(), &means_(0, c));
      }
      for (const Index i : observed) {
        for (Index c = t * width; c < (t + 1) * width; ++c) {
          double* mean = &means_(0, c);
          const double innovation = errors_(i, c) - dot(mean, directions + i * size());
          add(innovation, step.gains + i * size(), mean);
          errors_(i, c) = innovation * step.precisions[i];
          squares[c - t * width] += innovation * errors_(i, c);
        }
      }
    }
    double logarithm = 0;
    double product = 1;  // one logarithm a step, unless the product leaves its range
    for (const Index i : observed) {
      product *= step.precisions[i];
      if (product > 1e8 || product < 1e-8) {
        logarithm += std::log(product);
        product = 1;
      }
    }
    logarithm += std::log(product);
    return real(end - first) * (real(count(observed)) * kLogTwoPi - logarithm);
  }

  /// `adjoints_` holds the gradient of the later rows' log-likelihood in the predicted mean.
  void smooth_means(const Batch& batch, const Step& step, Index first, Index end) {
    const Indices& observed = channels_.absorbed(batch.patterns[first]);
    const double* directions = channels_.of(batch.patterns[first]).directions.data();
    const Index width = batch.size();
    for (Index t = end - 1; t >= first; --t) {
      spend(real(width * step_size_));
      for (Index s = 0; s < width; ++s) {
        apply(a_transposed_.data(), &adjoints_(0, s), x_.data());
        scale(1, x_.data(), &adjoints_(0, s));
        apply(step.updated, x_.data(), y_.data());
        add(1, y_.data(), &means_(0, t * width + s));
      }
      for (auto i = observed.rbegin(); i != observed.rend(); ++i) {
        for (Index s = 0; s < width; ++s) {
          double* adjoint = &adjoints_(0, s);
          const double error = errors_(*i, t * width + s) - dot(adjoint, step.gains + *i * size());
          add(error, directions + *i * size(), adjoint);
        }
      }
    }
  }

  /// `information_` is the matching Hessian N, and `next_` the next step's predicted covariance.
  /// With M = A P: the smoothed covariance is P - M'NM, and the cross-covariance M - next N M.
  void smooth_covariances(const Batch& batch, const Step& step, Index first, Index end,
                          CovarianceListener& listener) {
    left_times(a_, step.updated, moved_.data());
    for (Index t = end - 1; t >= first; --t) {
      spend(real(6 * step_size_ * size()));
      const bool last = t + 1 == batch.length();
      p_ = information_;
      if (last ||
          !smoothed_as_vague(step.updated, next_.data(), covariance_.data(), cross_.data())) {
        times(information_.data(), moved_.data(), scratch_.data());
        times(next_.data(), scratch_.data(), cross_.data());
        combine(moved_.data(), -1, cross_.data());
        if (last) std::fill(cross_.begin(), cross_.end(), 0.0);
        transpose(moved_.data(), information_.data());
        times(information_.data(), scratch_.data(), covariance_.data());
        combine(step.updated, -1, covariance_.data());
        make_symmetric(covariance_.data());
      }
      right_times(p_.data(), a_, scratch_.data());
      left_times(a_transposed_, scratch_.data(), information_.data());
      absorb_information(batch.patterns[t], step);
      copy(step.predicted, next_.data());

      const bool steady = t + 1 < end && t > first &&
                          agree(information_.data(), p_.data(), options_.steady_tolerance);
      listener.smoothed(steady ? first : t, t + 1, unpadded(covariance_.data()),
                        unpadded(cross_.data()));
      if (steady) return;
    }
  }

  /// N <- c c' / s + (I - c k') N (I - k c') for each channel, last first.
  void absorb_information(Index pattern, const Step& step) {
    const Indices& observed = channels_.absorbed(pattern);
    const double* directions = channels_.of(pattern).directions.data();
    for (auto i = observed.rbegin(); i != observed.rend(); ++i) {
      const double* gain = step.gains + *i * size();
      const double* direction = directions + *i * size();
      apply(information_.data(), gain, x_.data());
      add(-0.5 * (dot(x_.data(), gain) + step.precisions[*i]), direction, x_.data());
      subtract_both_outers(x_.data(), direction, information_.data());
    }
    make_symmetric(information_.data());
  }

  Square p_ = Square(entries());
  Square information_ = Square(entries());
  Square next_ = Square(entries());
  Square moved_ = Square(entries());
  Square scratch_ = Square(entries());
  Square covariance_ = Square(entries());
  Square cross_ = Square(entries());
  Column x_ = Column(size());
  Column y_ = Column(size());
  Matrix adjoints_;
  Indices ends_;
};

template <int D, int... Larger>
std::unique_ptr<Smoother> smallest_fitting(const System& system, const Panel& panel,
                                           const SmootherOptions& options, Execution& execution) {
  if constexpr (D == Eigen::Dynamic) {
    const Index whole_packets = (system.states() + 3) / 4 * 4;
    return std::make_unique<PaddedSmoother<D>>(system, panel, options, execution, whole_packets);
  } else {
    if (system.states() > D) return smallest_fitting<Larger...>(system, panel, options, execution);
    return std::make_unique<PaddedSmoother<D>>(system, panel, options, execution, D);
  }
}

}  // namespace

std::unique_ptr<Smoother> make_smoother(const System& system, const Panel& panel,
                                        const SmootherOptions& options, Execution& execution) {
  return smallest_fitting<4, 8, 12, 16, 20, 24, 32, Eigen::Dynamic>(system, panel, options,
                                                                    execution);
}

double smoothing_flops(const System& system, const Panel& panel) {
  const double d = real(system.states() + 8);
  return real(panel.rows) * 8 * d * (d + real(system.channels()));
}

}  // namespace regimes::dynamics
