#include "dynamics/expectations.hpp"

#include "dynamics/completion.hpp"
#include "dynamics/inference.hpp"
#include "support/linalg.hpp"

namespace regimes::dynamics {
namespace {

/// `by_channel` gathers the steps that have a channel or those that lack it, whichever are fewer.
bool is_sparse(const Panel& panel) { return 2 * panel.observed < panel.rows * panel.channels; }

Expectations zeros(const System& system, const Panel& panel, bool full_noise) {
  const Index d = system.states();
  const Index k = d + system.inputs() + 1;
  const Index n = system.channels();
  const bool gaps = panel.observed < panel.rows * n;
  return {0,
          Matrix::Zero(k, k),
          Matrix::Zero(k, k),
          Matrix::Zero(k, k),
          Matrix::Zero(d, k),
          Matrix::Zero(n, k),
          Matrix::Zero(n, n),
          Matrix::Zero(k, gaps && !full_noise ? k * n : 0)};
}

/// Adds one batch to the sums, a run of steps with one pattern at a time.
class Accumulator final : public CovarianceListener {
 public:
  Accumulator(const System& system, const Panel& panel, const Batch& batch,
              const Smoother& smoother, bool full_noise, Expectations& sums)
      : system_(system),
        panel_(panel),
        batch_(batch),
        smoother_(smoother),
        full_noise_(full_noise),
        sums_(sums),
        d_(system.states()),
        k_(sums.all.rows()),
        run_end_(batch.length()),
        run_covariance_(Matrix::Zero(d_, d_)),
        x_(k_, batch.data.cols()) {
    x_.bottomRows(k_ - d_) = batch.data.topRows(k_ - d_);
  }

  void smoothed(Index first, Index end, ConstMatrixView covariance,
                ConstMatrixView cross) override {
    const double width = real(batch_.size());
    const double steps = width * real(end - first);
    run_covariance_ += steps * covariance;
    sums_.next.leftCols(d_) += steps * cross;
    if (first == 0) sums_.first.topLeftCorner(d_, d_) += width * covariance;
    if (end == batch_.length()) sums_.last.topLeftCorner(d_, d_) += width * covariance;
    if (first > 0 && batch_.patterns[first - 1] == batch_.patterns[first]) return;
    close_run(first);
    if (first == 0) close_batch();
  }

 private:
  void close_run(Index first) {
    const Pattern& pattern = panel_.patterns[batch_.patterns[first]];
    const Index column = first * batch_.size();
    const Index columns = (run_end_ - first) * batch_.size();
    auto x = x_.middleCols(column, columns);
    x.topRows(d_) = smoother_.means().middleCols(column, columns);
    if (columns == 1) {
      products_.noalias() = x.col(0) * x.col(0).transpose();
    } else {
      products_ = product_nt(x, x);
    }
    products_.topLeftCorner(d_, d_) += run_covariance_;
    sums_.all += products_;
    if (full_noise_) {
      add_completed(pattern, x, batch_.data.block(k_ - d_, column, system_.channels(), columns));
    } else {
      for (const Index i : is_sparse(panel_) ? pattern.observed : pattern.missing) {
        double* block = &sums_.by_channel(0, i * k_);
        for (Index j = 0; j < k_ * k_; ++j) block[j] += products_.data()[j];
      }
    }
    run_covariance_.setZero();
    run_end_ = first;
  }

  void add_completed(const Pattern& pattern, ConstMatrixView x, ConstMatrixView observed) {
    const Completion completion = complete(system_, pattern);
    Matrix y = product(completion.map.leftCols(k_), x);
    multiply(completion.map.rightCols(observed.rows()), observed, y, 1, 1);
    const Matrix with_state = product(completion.map.leftCols(d_), run_covariance_);
    multiply_nt(y, x, sums_.y_x, 1, 1);
    sums_.y_x.leftCols(d_) += with_state;
    multiply_nt(y, y, sums_.y_y, 1, 1);
    multiply_nt(with_state, completion.map.leftCols(d_), sums_.y_y, 1, 1);
    sums_.y_y += real(x.cols()) * completion.noise;
  }

  void close_batch() {
    const Index width = batch_.size();
    const Index later = x_.cols() - width;
    multiply_nt(x_.leftCols(width), x_.leftCols(width), sums_.first, 1, 1);
    multiply_nt(x_.rightCols(width), x_.rightCols(width), sums_.last, 1, 1);
    multiply_nt(x_.topRightCorner(d_, later), x_.leftCols(later), sums_.next, 1, 1);
    if (full_noise_) return;
    const auto y = batch_.data.bottomRows(system_.channels());
    multiply_nt(y, x_, sums_.y_x, 1, 1);
    Vector squares = Vector::Zero(y.rows());
    for (Index c = 0; c < y.cols(); ++c) squares += y.col(c).cwiseAbs2();
    sums_.y_y.diagonal() += squares;
  }

  const System& system_;
  const Panel& panel_;
  const Batch& batch_;
  const Smoother& smoother_;
  bool full_noise_;
  Expectations& sums_;
  Index d_, k_, run_end_;
  Matrix run_covariance_, x_, products_;
};

}  // namespace

void Expectations::operator+=(const Expectations& other) {
  log_likelihood += other.log_likelihood;
  all += other.all;
  first += other.first;
  last += other.last;
  next += other.next;
  y_x += other.y_x;
  y_y += other.y_y;
  by_channel += other.by_channel;
}

Expectations expectations(const System& system, const Panel& panel, bool full_noise,
                          Execution& execution) {
  std::vector<Expectations> parts(panel.tasks.size() - 1);
  for_each_batch(system, panel, {}, execution,
                 [&](Index task, Smoother& smoother, const Batch& batch) {
                   if (parts[task].all.size() == 0) parts[task] = zeros(system, panel, full_noise);
                   Accumulator accumulator(system, panel, batch, smoother, full_noise, parts[task]);
                   parts[task].log_likelihood += smoother.run(batch, Pass::smooth, accumulator);
                 });
  for (Index task = 1; task < count(parts); ++task) parts[0] += parts[task];
  Expectations& sums = parts[0];
  for (Index j = 0; !is_sparse(panel) && j < sums.by_channel.size(); ++j) {
    sums.by_channel.data()[j] = sums.all.data()[j % sums.all.size()] - sums.by_channel.data()[j];
  }
  return std::move(sums);
}

}  // namespace regimes::dynamics
