#include <algorithm>
#include <cmath>

#include "changepoint/family.hpp"
#include "changepoint/outliers.hpp"

namespace regimes::changepoint {

/// The likelihood of independent counts, less what serial correlation gains on Pearson's residuals.
Noise count_noise(const Series& series, const Vector& predictor, const Freedom& used,
                  const Noise& guess, const NoiseOptions& options) {
  const Index rows = series.rows();
  std::vector<CountMoments> moments(rows);
  Vector deviances(rows);
  Vector pearson(rows);
  double surplus = 0;
  double sensitivity = kTiny;
  double usual_sensitivity = 0;
  for (Index i = 0; i < rows; ++i) {
    moments[i] = count_moments(series, i, predictor[i]);
    deviances[i] = deviance(series, i, predictor[i]);
    pearson[i] =
        (series.y[i] - moments[i].mean) * std::sqrt(series.weights[i] / moments[i].variance);
    usual_sensitivity += moments[i].sensitivity / real(rows);
    if (guess.excess[i] > 0) continue;
    surplus += (square(pearson[i]) - 1) * moments[i].variance;
    sensitivity += moments[i].variance * moments[i].sensitivity;
  }
  const double penalty = options.white ? kInfinity : outlier_penalty(series);
  Vector losses(rows);
  // An outlier costs its penalty more than a row that is fitted exactly.
  const auto cap = [&](Index i, double dispersion) {
    return penalty + std::log1p(dispersion * moments[i].sensitivity);
  };
  const auto loss_at = [&](double dispersion) {
    double total = 0;
    for (Index i = 0; i < rows; ++i) {
      losses[i] = deviances[i];
      if (dispersion > 0) losses[i] += dispersion_loss(series, i, moments[i].mean, dispersion);
      total += losses[i] > penalty ? std::min(losses[i], cap(i, dispersion)) : losses[i];
    }
    return total;
  };

  // Small counts say little of their dispersion and correlation, and large ones as much as any
  // numbers do. So these pay BIC's penalty as far as the variance is that of counting.
  const auto price = [&](double dispersion) {
    return std::log(real(rows)) / square(1 + dispersion * usual_sensitivity);
  };

  Noise noise(rows);
  noise.variance_edges = {0, series.times()};
  noise.criterion = loss_at(0);
  // From the moments' estimate, by doubling or halving, and then to a parabola's vertex.
  if (surplus > 0 && sensitivity > 1e-100) {
    double at = guess.dispersion > 0 ? guess.dispersion : surplus / sensitivity;
    double three[] = {loss_at(at / 2), loss_at(at), loss_at(2 * at)};
    for (int step = 0; step < 40 && std::min(three[0], three[2]) < three[1] - 0.01; ++step) {
      const int side = three[0] < three[2] ? 0 : 2;
      at *= side == 0 ? 0.5 : 2;
      three[2 - side] = three[1];
      three[1] = three[side];
      three[side] = loss_at(side == 0 ? at / 2 : 2 * at);
    }
    const double bend = three[0] - 2 * three[1] + three[2];
    if (bend > 0) at *= std::exp2(std::clamp((three[0] - three[2]) / (2 * bend), -1.0, 1.0));
    const double loss = loss_at(at) + price(at);
    if (loss < noise.criterion) {
      noise.criterion = loss;
      noise.dispersion = at;
    } else {
      loss_at(0);
    }
  }

  // Beta-binomial counts vary by a / (1 + a) for each further trial.
  const double a = noise.dispersion / (1 + (series.family == Family::binomial) * noise.dispersion);
  Residuals residuals{series, Vector(rows), Vector::Zero(rows), noise.carry(series)};
  for (Index i = 0; i < rows; ++i) {
    noise.weights[i] = 1 / (1 + a * moments[i].sensitivity);
    const double z = pearson[i] * std::sqrt(noise.weights[i]);
    residuals.values[i] = std::clamp(z, -kClip, kClip);
    if (losses[i] <= cap(i, noise.dispersion)) continue;
    noise.excess[i] = std::max(square(z / kClip) - 1, 0.1);
    noise.outliers.emplace_back(i, std::sqrt(losses[i]));
  }
  if (options.white) return noise;
  residuals.values.array() -= mean_of(residuals.values);  // which clipping has moved
  const ArmaOptions arma_options{1e-8, used.levels, price(noise.dispersion)};
  const ArmaFit fit = fit_arma(residuals, guess.arma, arma_options);
  noise.arma = fit.arma;
  noise.criterion += fit.loss - judge_arma(residuals, Arma(), arma_options).loss;
  return noise;
}

}  // namespace regimes::changepoint
