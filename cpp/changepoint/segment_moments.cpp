#include "changepoint/segment_moments.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace regimes::changepoint {
namespace {

constexpr Index kBufferRows = 128;
constexpr Index kRowsPerTask = 2048;

/// Turns times into rows with independent errors of variance one, and sums their products.
class Whitener {
 public:
  Whitener(const Series& series, const Working& working, const Noise& noise)
      : series_(series),
        working_(working),
        weights_(noise.weights),
        noise_(series, noise.arma),
        q_(series.x.cols()),
        buffer_(q_ + 1, kBufferRows),
        level_(q_ + 1),
        previous_(q_ + 1) {}

  /// The time's weighted mean row, scaled so that its innovation has variance one.
  const Vector& level(Index t) {
    const Index first = series_.starts[t];
    const Index end = series_.starts[t + 1];
    if (end - first == 1) {
      const double scale = std::sqrt(weight(first) / noise_.innovation_variance);
      set_scaled(level_.head(q_), scale, series_.x.row(first));
      level_[q_] = scale * working_.response[first];
      return level_;
    }
    level_.setZero();
    total_weight_ = kTiny;
    for (Index i = first; i < end; ++i) {
      add_scaled(level_.head(q_), weight(i), series_.x.row(i));
      level_[q_] += weight(i) * working_.response[i];
      total_weight_ += weight(i);
    }
    level_ /= std::sqrt(total_weight_ * noise_.innovation_variance);
    return level_;
  }

  void add_times(Index first, Index end, MatrixView gram) {
    previous_ = first > 0 ? level(first - 1) : Vector::Zero(q_ + 1);
    for (Index t = first; t < end; ++t) {
      level(t);
      set_sum(next_row(gram), 1, level_, -noise_.correlation, previous_);
      if (series_.rows_between(t, t + 1) > 1) add_deviations(t, gram);
      previous_.swap(level_);
    }
    flush(gram);
  }

 private:
  double weight(Index i) const { return working_.weights[i] * weights_[i]; }

  void add_deviations(Index t, MatrixView& gram) {
    const double to_mean = std::sqrt(noise_.innovation_variance / total_weight_);
    for (Index i = series_.starts[t]; i < series_.starts[t + 1]; ++i) {
      const Slice row = next_row(gram);
      const double scale = std::sqrt(weight(i) / noise_.within_variance);
      set_sum(row.head(q_), scale, series_.x.row(i), -scale * to_mean, level_);
      row[q_] = scale * (working_.response[i] - to_mean * level_[q_]);
    }
  }

  Slice next_row(MatrixView& gram) {
    if (used_ == kBufferRows) flush(gram);
    return buffer_.col(used_++);
  }

  void flush(MatrixView& gram) {
    multiply_nt(buffer_.leftCols(used_), buffer_.leftCols(used_), gram, 1, 1);
    used_ = 0;
  }

  const Series& series_;
  const Working& working_;
  const Vector& weights_;
  FirstOrder noise_;
  Index q_;
  Index used_ = 0;
  double total_weight_ = 0;
  Matrix buffer_;
  Vector level_, previous_;
};

}  // namespace

FirstOrder::FirstOrder(const Series& series, const Arma& arma) : within_variance(arma.white()) {
  const double signal = arma.share * real(series.rows()) / real(series.times());
  correlation = arma.phi * signal / (signal + arma.white());
  innovation_variance = (signal + arma.white()) * (1 - square(correlation));
}

SegmentMoments::SegmentMoments(const Series& series, const Working& working, const Noise& noise,
                               Indices cuts, Execution& execution)
    : cuts_(std::move(cuts)), size_(series.x.cols() + 1), correlated_(noise.arma.phi != 0) {
  const double correlation = FirstOrder(series, noise.arma).correlation;
  const Index n_cuts = count(cuts_);
  const Index stride = (size_ + 1) * size_;
  for (const Index cut : cuts_) first_rows_.push_back(series.starts[cut]);
  sums_.setZero(stride * n_cuts);
  fresh_.resize(size_, n_cuts);
  linked_.resize(size_, n_cuts);
  const auto sum = [&](Index cut) -> MatrixView {
    return Matrix::Map(&sums_(stride * cut), size_, size_ + 1);
  };

  Indices tasks{0};
  for (Index k = 1; k < n_cuts; ++k) {
    if (k + 1 == n_cuts || rows(tasks.back(), k) >= kRowsPerTask) tasks.push_back(k);
  }
  execution.for_each(count(tasks) - 1, 2 * real(rows(0, n_cuts - 1) * stride), [&](Index task) {
    Whitener whitener(series, working, noise);
    for (Index k = tasks[task]; k < tasks[task + 1]; ++k) {
      whitener.add_times(cuts_[k], cuts_[k + 1], sum(k + 1).leftCols(size_));
      sum(k + 1).col(size_) = sum(k + 1).diagonal();
      if (!correlated_) continue;
      linked_.col(k) = whitener.level(cuts_[k]);
      fresh_.col(k) = std::sqrt(1 - square(correlation)) * linked_.col(k);
      if (cuts_[k] > 0) linked_.col(k) -= correlation * whitener.level(cuts_[k] - 1);
    }
  });
  for (Index k = 2; k < n_cuts; ++k) sum(k) += sum(k - 1);
}

}  // namespace regimes::changepoint
