#include "surface/trend_filter.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::surface {
namespace {

enum TrendState : Index { kLevel, kSlope, kAr, kMoving };

constexpr Index kStripWidth = 16;
using ColumnStrip = Eigen::Array<double, kStripWidth, 1>;
using Quad = Eigen::Array<double, 4, 1>;

/// A symmetric matrix whose rows are padded to whole vectors.
class Square {
 public:
  explicit Square(Index width) : width_(width), entries_(width * width, 0.0) {}

  double& operator()(Index i, Index j) { return entries_[i * width_ + j]; }

  /// A <- E A E', where E adds `step` times entry `from` to entry `to`, and scales kAr by `decay`.
  void transform(Index to, Index from, double step, double decay) {
    for (Index j = 0; j < width_; ++j) {
      (*this)(to, j) += step * (*this)(from, j);
      (*this)(kAr, j) *= decay;
    }
    for (Index i = 0; i < width_; ++i) {
      (*this)(i, to) += step * (*this)(i, from);
      (*this)(i, kAr) *= decay;
    }
  }

  void multiply(const double* x, double* out) const {
    for (Index j = 0; j < width_; j += 4) {
      Quad even = Quad::Zero();
      Quad odd = Quad::Zero();
      for (Index i = 0; i < width_; i += 2) {
        even += x[i] * Quad::Map(&entries_[i * width_ + j]);
        odd += x[i + 1] * Quad::Map(&entries_[(i + 1) * width_ + j]);
      }
      Quad::Map(out + j) = even + odd;
    }
  }

  /// A += factor u v'.
  void add(double factor, const double* u, const double* v) {
    for (Index i = 0; i < width_; ++i) {
      const double weight = factor * u[i];
      for (Index j = 0; j < width_; j += 4) {
        Quad::Map(&entries_[i * width_ + j]) += weight * Quad::Map(v + j);
      }
    }
  }

 private:
  Index width_;
  std::vector<double> entries_;
};

/// The pass over the covariances. Regressors with no variance are left out of the state.
struct Gains {
  /// `y` only says which rows are missing; null means none.
  Gains(const TrendRows& rows, const double* variances, const double* y)
      : n(rows.times.size()), steps(n), decays(n), signals(n), precisions(n) {
    const Index all = rows.regressors.cols();
    const double* firsts = variances + kTrendVariances;
    const double* walks = firsts + all;
    for (Index j = 0; j < all; ++j) {
      if (firsts[j] > 0) used.push_back(j);
    }
    states = kMoving + count(used);
    width = (states + 3) / 4 * 4;
    loadings.assign(n * width, 0);
    covariances.resize(n * width);

    Square p(width);
    p(kLevel, kLevel) = variances[kFirstLevel];
    p(kSlope, kSlope) = variances[kFirstSlope];
    p(kAr, kAr) = variances[kArVariance];
    for (Index k = 0; k < count(used); ++k) p(kMoving + k, kMoving + k) = firsts[used[k]];
    for (Index t = 0; t < n; ++t) {
      const double dt = steps[t] = t == 0 ? 0 : rows.times[t] - rows.times[t - 1];
      const bool as_before = t > 0 && dt == steps[t - 1];
      decays[t] = as_before ? decays[t - 1] : std::exp(-dt / variances[kArTime]);
      p.transform(kLevel, kSlope, dt, decays[t]);
      const double bend = variances[kSlopeWalk] * dt;
      p(kLevel, kLevel) += variances[kLevelWalk] * dt + bend * dt * dt / 3;
      p(kLevel, kSlope) += bend * dt / 2;
      p(kSlope, kLevel) += bend * dt / 2;
      p(kSlope, kSlope) += bend;
      p(kAr, kAr) += variances[kArVariance] * (1 - square(decays[t]));
      double* z = &loadings[t * width];
      double* g = &covariances[t * width];
      z[kLevel] = z[kAr] = 1;
      for (Index k = 0; k < count(used); ++k) {
        p(kMoving + k, kMoving + k) += walks[used[k]] * dt;
        z[kMoving + k] = rows.regressors(t, used[k]);
      }
      p.multiply(z, g);
      signals[t] = std::max(inner(z, g), 0.0);
      const bool missing = y != nullptr && std::isnan(y[t]);
      precisions[t] = missing ? 0 : 1 / (signals[t] + variances[kWhiteNoise]);
      if (!missing) p.add(-precisions[t], g, g);
    }
  }

  double inner(const double* a, const double* b) const {
    Quad sum = Quad::Zero();
    for (Index j = 0; j < width; j += 4) sum += Quad::Map(a + j) * Quad::Map(b + j);
    return sum.sum();
  }

  /// Calls visit(t, predictions, innovations) for each row of a strip of columns.
  template <class Visit>
  void filter(const ColumnStrip* values, const Visit& visit) const {
    std::vector<ColumnStrip> mean(states, ColumnStrip::Zero());
    ColumnStrip weighted = ColumnStrip::Zero();
    for (Index t = 0; t < n; ++t) {
      const double* g = &covariances[std::max<Index>(t - 1, 0) * width];
      const double* z = &loadings[t * width];
      mean[kSlope] += g[kSlope] * weighted;
      mean[kLevel] += g[kLevel] * weighted + steps[t] * mean[kSlope];
      mean[kAr] = decays[t] * (mean[kAr] + g[kAr] * weighted);
      ColumnStrip predicted = mean[kLevel] + mean[kAr];
      for (Index i = kMoving; i < states; ++i) {
        mean[i] += g[i] * weighted;
        predicted += z[i] * mean[i];
      }
      const ColumnStrip innovation = values[t] - predicted;
      weighted = precisions[t] * innovation;
      visit(t, predicted, innovation);
    }
  }

  Index n, states, width;
  Indices used;
  std::vector<double> steps, decays;          // from the row before
  std::vector<double> signals, precisions;    // z' P z, and one over that plus the noise
  std::vector<double> loadings, covariances;  // z and P z, by row
};

/// By strip and then by row, padded with zeros.
std::vector<ColumnStrip> in_strips(ConstTableView columns) {
  const Index n = columns.rows();
  const Index strips = (columns.cols() + kStripWidth - 1) / kStripWidth;
  std::vector<ColumnStrip> result(strips * n, ColumnStrip::Zero());
  for (Index t = 0; t < n; ++t) {
    for (Index c = 0; c < columns.cols(); ++c) {
      result[c / kStripWidth * n + t][c % kStripWidth] = columns(t, c);
    }
  }
  return result;
}

/// Replaces each column by its smoothed signal (Durbin and Koopman, 2012, section 4.4).
void smooth_strip(const Gains& gains, ColumnStrip* values) {
  std::vector<ColumnStrip> innovations(gains.n);
  gains.filter(values, [&](Index t, const ColumnStrip& predicted, const ColumnStrip& innovation) {
    values[t] = predicted;
    innovations[t] = innovation;
  });
  std::vector<ColumnStrip> r(gains.states, ColumnStrip::Zero());
  for (Index t = gains.n - 1; t >= 0; --t) {
    const double* g = &gains.covariances[t * gains.width];
    const double* z = &gains.loadings[t * gains.width];
    ColumnStrip later = ColumnStrip::Zero();
    for (Index i = 0; i < gains.states; ++i) later += g[i] * r[i];
    const ColumnStrip own = gains.precisions[t] * (innovations[t] - later);
    values[t] += later + gains.signals[t] * own;
    for (Index i = 0; i < gains.states; ++i) r[i] += z[i] * own;
    r[kSlope] += gains.steps[t] * r[kLevel];
    r[kAr] *= gains.decays[t];
  }
}

Vector smoothed_variances(const Gains& gains) {
  Vector result(gains.n);
  Square information(gains.width);
  std::vector<double> u(gains.width);
  for (Index t = gains.n - 1; t >= 0; --t) {
    const double* g = &gains.covariances[t * gains.width];
    const double* z = &gains.loadings[t * gains.width];
    const double precision = gains.precisions[t];
    information.multiply(g, u.data());
    const double later = gains.inner(g, u.data());
    const double kept = 1 - precision * gains.signals[t];
    result[t] = std::max(kept * (gains.signals[t] - kept * later), 0.0);
    if (precision > 0) {
      information.add(-precision, z, u.data());
      information.add(-precision, u.data(), z);
      information.add(precision * (1 + precision * later), z, z);
    }
    information.transform(kSlope, kLevel, gains.steps[t], gains.decays[t]);
  }
  return result;
}

/// One path of the prior: the signal goes to `signal`, and that plus noise to `observed`.
void draw_path(const Gains& gains, const double* variances, Index regressors,
               ConstTableView normals, Index path, Table& signal, Table& observed) {
  const double* firsts = variances + kTrendVariances;
  std::vector<double> state(gains.width, 0.0);
  for (Index t = 0; t < gains.n; ++t) {
    const auto shock = [&](Index k, double variance) {
      return std::sqrt(variance) * normals(t * normals_in_a_row(regressors) + k, path);
    };
    const double dt = gains.steps[t];
    const double bend = variances[kSlopeWalk] * dt;
    const double turn = shock(kSlope, t == 0 ? variances[kFirstSlope] : bend);
    state[kLevel] += dt * (state[kSlope] + turn / 2) + shock(kMoving, bend * dt * dt / 12) +
                     shock(kLevel, t == 0 ? variances[kFirstLevel] : variances[kLevelWalk] * dt);
    state[kSlope] += turn;
    const double decay = t == 0 ? 0 : gains.decays[t];
    state[kAr] = decay * state[kAr] + shock(kAr, variances[kArVariance] * (1 - decay * decay));
    for (Index k = 0; k < count(gains.used); ++k) {
      const Index j = gains.used[k];
      state[kMoving + k] +=
          shock(normals_in_a_row(j), t == 0 ? firsts[j] : firsts[regressors + j] * dt);
    }
    signal(t, path) = gains.inner(state.data(), &gains.loadings[t * gains.width]);
    observed(t, path + 1) = signal(t, path) + shock(kMoving + 1, variances[kWhiteNoise]);
  }
}

}  // namespace

TrendScores score_columns(const TrendRows& rows, ConstTableView variances, ConstTableView columns,
                          Execution& execution) {
  const Index n = columns.rows();
  const Index draws = variances.rows();
  const Index size = columns.cols();
  const std::vector<ColumnStrip> strips = in_strips(columns);
  TrendScores scores{Vector(draws), Table(draws, size), Table(draws, size)};
  const Index states = kMoving + rows.regressors.cols();
  execution.for_each(draws, 4 * real(draws * n * states * (states + size)), [&](Index draw) {
    const Gains gains(rows, variances.row(draw).data(), nullptr);
    double log_determinant = 0;
    for (Index t = 1; t < n; ++t) log_determinant -= std::log(gains.precisions[t]);
    scores.log_determinants[draw] = log_determinant;
    std::vector<double> of_y(n);
    for (Index first = 0; first < size; first += kStripWidth) {
      execution.poll();
      ColumnStrip squares = ColumnStrip::Zero();
      ColumnStrip crosses = ColumnStrip::Zero();
      gains.filter(&strips[first / kStripWidth * n],
                   [&](Index t, const ColumnStrip&, const ColumnStrip& innovation) {
                     if (t == 0) return;
                     if (first == 0) of_y[t] = innovation[0] * gains.precisions[t];
                     squares += gains.precisions[t] * innovation.square();
                     crosses += of_y[t] * innovation;
                   });
      const Index width = std::min(kStripWidth, size - first);
      std::copy_n(squares.data(), width, &scores.squares(draw, first));
      std::copy_n(crosses.data(), width, &scores.crosses(draw, first));
    }
  });
  return scores;
}

SmoothedTrend smooth_trend(const TrendRows& rows, ConstVectorView variances, ConstVectorView y,
                           ConstTableView normals, Execution& execution) {
  const Index n = y.size();
  const Index paths = normals.cols();
  const Gains gains(rows, variances.data(), y.data());
  SmoothedTrend result{Vector(n), smoothed_variances(gains), Vector(n), 0, Table(n, paths)};

  // A path of the prior, less what the smoother makes of it, is a draw of the smoother's error.
  Table columns(n, paths + 1);
  for (Index t = 0; t < n; ++t) columns(t, 0) = std::isnan(y[t]) ? 0 : y[t];
  for (Index path = 0; path < paths; ++path) {
    execution.poll();
    draw_path(gains, variances.data(), rows.regressors.cols(), normals, path, result.errors,
              columns);
  }
  std::vector<ColumnStrip> strips = in_strips(columns);
  gains.filter(strips.data(), [&](Index t, const ColumnStrip&, const ColumnStrip& innovation) {
    const double precision = gains.precisions[t];
    result.innovations[t] = precision > 0 ? innovation[0] * std::sqrt(precision) : y[t];
    if (precision > 0) {
      result.log_likelihood +=
          (std::log(precision) - square(result.innovations[t]) - kLogTwoPi) / 2;
    }
  });
  for (Index first = 0; first < count(strips); first += n) smooth_strip(gains, &strips[first]);
  for (Index t = 0; t < n; ++t) {
    result.means[t] = strips[t][0];
    for (Index c = 1; c <= paths; ++c) {
      result.errors(t, c - 1) -= strips[c / kStripWidth * n + t][c % kStripWidth];
    }
  }
  return result;
}

}  // namespace regimes::surface
