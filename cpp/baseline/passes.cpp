#include "baseline/passes.hpp"

#include <algorithm>
#include <cmath>

#include "baseline/covariances.hpp"

namespace regimes::baseline {
namespace {

/// So many variances are multiplied for one logarithm. Their product stays within range.
constexpr Index kFactors = 8;

Lanes targets_of(const Series& series, const Group& group, Index t) {
  return Lanes::from([&](Index lane) { return series.targets[t][group.transforms[lane]]; });
}

Lanes origins_of(const Series& series, const Group& group) {
  return Lanes::from([&](Index lane) { return series.origins[group.transforms[lane]]; });
}

Moments moments_of(const Lanes& mean, const Lanes& variance, const Lanes& noise,
                   const Lanes& squares, const Lanes& freedom) {
  Moments moments{};
  const Lanes scale = squares / larger(freedom, 1.0);
  mean.store(moments.mean.data());
  (scale * variance).store(moments.variance.data());
  (scale * if_less(noise, variance, noise, variance)).store(moments.noise.data());
  freedom.store(moments.freedom.data());
  return moments;
}

/// v += factor c, for the row's loadings c.
void add_loadings(const Lanes& factor, const double* x, Index states, Lanes* v) {
  v[kLevel] = v[kLevel] + factor;
  v[kAr] = v[kAr] + factor;
  for (Index i = kMovingStates; i < states; ++i) {
    v[i] = multiply_add(factor, x[i - kMovingStates], v[i]);
  }
}

Lanes dot(const Lanes* a, const Lanes* b, Index states) {
  Lanes even = 0.0;
  Lanes odd = 0.0;
  for (Index i = 0; i < states; i += 2) {
    even = multiply_add(a[i], b[i], even);
    odd = multiply_add(a[i + 1], b[i + 1], odd);
  }
  return even + odd;
}

/// N, the curvature of the later rows' log-likelihood in the state (de Jong, 1989).
class Information {
 public:
  explicit Information(Index states) : d_(states), n_(states * states, 0.0), w_(states, 0.0) {}

  Lanes of_level() const { return n_[0]; }

  /// Steps back through the transition, and returns g' N g.
  Lanes step_back(const Covariances& model, const Lanes* g) {
    for (Index j = 0; j < d_; ++j) model.transposed_transition(&n_[j * d_]);
    for (Index j = 0; j < d_; ++j) model.transposed_transition(&n_[j], d_);
    for (Index j = 0; j < d_; ++j) w_[j] = dot(&n_[j * d_], g, d_);
    return dot(w_.data(), g, d_);
  }

  /// N <- N - c w' - w c', with w = precision N g - curvature c / 2.
  void absorb(const double* x, const Lanes& precision, const Lanes& curvature) {
    for (Lanes& entry : w_) entry = 0.0 - precision * entry;
    add_loadings(0.5 * curvature, x, d_, w_.data());
    for (Index j = 0; j < d_; ++j) {
      Lanes* row = &n_[j * d_];
      const double loading =
          j >= kMovingStates ? x[j - kMovingStates] : real(j == kLevel || j == kAr);
      for (Index i = 0; i < d_; ++i) row[i] = multiply_add(w_[i], loading, row[i]);
      add_loadings(w_[j], x, d_, row);
    }
  }

 private:
  Index d_;
  LaneVector n_, w_;
};

/// The states' smoothed means, forward from the later rows' scores r_t (Durbin and Koopman, 4.6.2).
std::vector<PerDraw> parts_of(const Series& series, const Covariances& model, const Lanes& origins,
                              const LaneVector& scores) {
  const Design& design = series.design;
  const Index d = model.states();
  const Index width = count(design.periods) + 2;
  std::vector<PerDraw> result(series.rows() * width);
  LaneVector state(d, 0.0);
  LaneVector parts(width);
  for (Index t = 0; t < series.rows(); ++t) {
    const LaneVector& variances = t == 0 ? model.initial : model.shocks;
    model.transition(state.data());
    for (Index i = 0; i < d; ++i)
      state[i] = multiply_add(variances[i], scores[t * d + i], state[i]);
    std::fill(parts.begin(), parts.end(), 0.0);
    parts[0] = state[kLevel] + origins;
    for (Index j = 0; j < d - kMovingStates; ++j) {
      const bool seasonal = j / 2 < count(design.harmonics);
      Lanes& part = parts[seasonal ? 1 + design.harmonics[j / 2].season : width - 1];
      part = multiply_add(state[kMovingStates + j], series.regressors(t)[j], part);
    }
    for (Index k = 0; k < width; ++k) parts[k].store(result[t * width + k].data());
  }
  return result;
}

}  // namespace

Group::Group(const Posterior& posterior, Index first)
    : draws{}, transforms{}, size(std::min(kLanes, count(posterior) - first)) {
  for (Index lane = 0; lane < kLanes; ++lane) {
    const Component& component = posterior[first + std::min(lane, size - 1)];
    draws[lane] = component.draw.data();
    transforms[lane] = component.transform;
  }
}

Scores score(const Series& series, const Draws& draws, const std::vector<Transform>& transforms,
             Execution& execution) {
  Covariances model(series, draws, execution);
  const Index d = model.states();
  const Index columns = count(transforms);
  LaneVector means(columns * d, 0.0);
  Lanes predictions[kTransforms] = {0.0, 0.0, 0.0};
  Lanes squares[kTransforms] = {0.0, 0.0, 0.0};
  Lanes logarithm = 0.0;
  Lanes product = 1.0;
  for (Index t = 0; t < series.rows(); ++t) {
    const bool seen = series.has(t);
    const Lanes precision = seen ? 1.0 / model.variance() : 0.0;
    if (seen && t > series.first_observed) product = product * model.variance();
    if (t % kFactors == 0) {
      logarithm = logarithm + lane_log(product);
      product = 1.0;
    }
    for (Index k = 0; k < columns; ++k) {
      const Lanes error = seen ? series.targets[t][transforms[k]] - predictions[k] : 0.0;
      squares[k] = multiply_add(error * precision, error, squares[k]);
      predictions[k] = model.move(&means[k * d], error * precision);
    }
    model.advance(precision);
  }
  Scores scores{};
  (logarithm + lane_log(product)).store(scores.log_determinants.data());
  for (Index k = 0; k < columns; ++k) squares[k].store(scores.squares[transforms[k]].data());
  return scores;
}

std::vector<Moments> filter(const Series& series, const Group& group, Index first,
                            const FilterOptions& options, Execution& execution) {
  Covariances model(series, group.draws, execution);
  const Lanes origins = origins_of(series, group);
  const Lanes noise = model.noise + model.initial[kAr];
  std::vector<Moments> result;
  result.reserve(series.rows() - first);
  LaneVector mean(model.states(), 0.0);
  Lanes prediction = 0.0;
  Lanes squares = 0.0;
  Lanes freedom = -1.0;  // as in a fitted line, the slope takes one beside the first level's
  Lanes last_used = 1.0;
  for (Index t = 0; t < series.rows(); ++t) {
    const Lanes variance = model.variance();
    if (t >= first) {
      result.push_back(moments_of(prediction + origins, variance, noise, squares, freedom));
    }
    Lanes precision = 0.0;
    Lanes error = 0.0;
    if (series.has(t)) {
      error = targets_of(series, group, t) - prediction;
      Lanes limit = kInfinity;
      if (t >= first && options.gate < kInfinity) {
        const Lanes gate = square(options.gate) * variance * squares / larger(freedom, 1.0);
        limit = if_less(0.0, last_used * squares, gate, limit);
      }
      last_used = if_less(error * error, limit, 1.0, 0.0);
      error = if_less(0.0, last_used, error, 0.0);
      precision = last_used / variance;
      const Lanes kept = 1.0 - options.forgetting * last_used;
      squares = multiply_add(error * precision, error, kept * squares);
      if (t > series.first_observed) freedom = multiply_add(kept, freedom, last_used);
    }
    prediction = model.move(mean.data(), error * precision);
    model.advance(precision);
  }
  return result;
}

/// Each path is filtered as if it had been observed, so its shocks are its innovations.
void correlate(const Series& series, const Draws& draws, Index first, const Indices& lanes,
               TableView shocks, Execution& execution) {
  Covariances model(series, draws, execution);
  for (Index t = 0; t < first; ++t) model.advance(series.has(t) ? 1.0 / model.variance() : 0.0);
  Covariances unobserved = model;
  const Index d = model.states();

  // Paths share a vector of lanes where their draws differ.
  Indices paths[kLanes];
  Index most = 0;
  for (Index path = 0; path < count(lanes); ++path) {
    if (lanes[path] < 0 || lanes[path] >= kLanes) continue;
    paths[lanes[path]].push_back(path);
    most = std::max(most, count(paths[lanes[path]]));
  }
  LaneVector means(most * d, 0.0);
  LaneVector predictions(most, 0.0);
  for (Index step = 0; step < series.rows() - first; ++step) {
    const Lanes sd = lane_sqrt(model.variance());
    const Lanes marginal_sd = lane_sqrt(unobserved.variance());
    for (Index k = 0; k < most; ++k) {
      const Lanes shock = Lanes::from(
          [&](Index lane) { return k < count(paths[lane]) ? shocks(paths[lane][k], step) : 0.0; });
      const Lanes value = multiply_add(sd, shock, predictions[k]) / marginal_sd;
      for (Index lane = 0; lane < kLanes; ++lane) {
        if (k < count(paths[lane])) shocks(paths[lane][k], step) = value[lane];
      }
      predictions[k] = model.move(&means[k * d], shock / sd);
    }
    model.advance(1.0 / model.variance());
    unobserved.advance(0.0);
  }
}

Effects effects(const Series& series, const Group& group, Execution& execution) {
  Covariances model(series, group.draws, execution);
  LaneVector mean(model.states(), 0.0);
  Lanes prediction = 0.0;
  Lanes squares = 0.0;
  for (Index t = 0; t < series.rows(); ++t) {
    const Lanes precision = series.has(t) ? 1.0 / model.variance() : 0.0;
    const Lanes error = series.has(t) ? targets_of(series, group, t) - prediction : 0.0;
    squares = multiply_add(error * precision, error, squares);
    prediction = model.move(mean.data(), error * precision);
    model.advance(precision);
  }
  const Design& design = series.design;
  const Lanes scale = squares / real(std::max<Index>(series.observed - 2 - design.effects, 1));
  const Index first = kMovingStates + design.first_effect();
  Effects result;
  for (Index i = first; i < first + design.effects; ++i) {
    mean[i].store(result.means.emplace_back().data());
    for (Index j = first; j <= i; ++j)
      (scale * model.between(i, j)).store(result.scales.emplace_back().data());
  }
  return result;
}

Smoothed smooth(const Series& series, const Group& group, bool with_rows, Execution& execution) {
  struct Row {
    Lanes prediction, variance, precision, weighted;
  };
  Covariances model(series, group.draws, execution);
  const Index d = model.states();
  const Index n = series.rows();
  std::vector<Row> rows(n);
  LaneVector kept(n * d);  // g_t on the way forward, and r_t on the way back
  LaneVector mean(d, 0.0);
  Lanes prediction = 0.0;
  Lanes squares = 0.0;
  for (Index t = 0; t < n; ++t) {
    const Lanes miss = targets_of(series, group, t) - prediction;
    const Lanes precision = if_less(miss, kInfinity, 1.0 / model.variance(), 0.0);
    const Lanes error = if_less(miss, kInfinity, miss, 0.0);
    rows[t] = {prediction, model.variance(), precision, error * precision};
    squares = multiply_add(error * precision, error, squares);
    std::copy_n(model.with_row().data(), d, &kept[t * d]);
    prediction = model.move(mean.data(), error * precision);
    model.advance(precision);
  }

  Smoothed result{};
  const Lanes freedom = real(series.observed - 1);
  const Lanes origins = origins_of(series, group);
  squares.store(result.squares.data());

  result.rows.resize(with_rows ? n : 0);
  Information information(with_rows ? d : 0);
  LaneVector r(d, 0.0);
  for (Index t = n - 1; t >= 0; --t) {
    if (t % 64 == 0) execution.poll();
    const Row& row = rows[t];
    Lanes* g = &kept[t * d];
    model.transposed_transition(r.data());
    const Lanes pull = dot(g, r.data(), d);
    const Lanes residual = row.weighted - row.precision * pull;
    add_loadings(residual, series.regressors(t), d, r.data());
    if (with_rows) {
      const Lanes explained = information.step_back(model, g);
      const Lanes curvature = row.precision * multiply_add(row.precision, explained, 1.0);
      information.absorb(series.regressors(t), row.precision, curvature);
      const Lanes left_out = targets_of(series, group, t) - residual / curvature;
      const Lanes value = if_less(0.0, row.precision, left_out, row.prediction + pull);
      const Lanes variance = if_less(0.0, row.precision, 1.0 / curvature, row.variance - explained);
      result.rows[t].moments = moments_of(value + origins, larger(variance, model.noise),
                                          model.noise + model.initial[kAr], squares, freedom);
      const Lanes shift = r[kLevel] * r[kLevel] / larger(information.of_level(), kTiny);
      shift.store(result.rows[t].shift.data());
    }
    std::copy_n(r.data(), d, g);
  }
  result.parts = parts_of(series, model, origins, kept);
  return result;
}

}  // namespace regimes::baseline
