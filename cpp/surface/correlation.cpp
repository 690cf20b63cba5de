#include <algorithm>
#include <cmath>

#include "support/trigonometry.hpp"
#include "surface/kernel.hpp"

namespace regimes::surface {
namespace {

/// Exponents stop here. Beyond it products turn subnormal, which processors are slow at.
constexpr double kLeastExponent = -69;
constexpr double kFarthest = 1e12;

/// The cosines and sines of one frequency at the lags.
struct Wave {
  explicit Wave(Index n) : cosine(n), sine(n), turns(n) {}

  void tune(double frequency, const Vector& lags) {
    set_scaled(turns, frequency, lags);
    cosine_and_sine(lags.size(), turns.data(), cosine.data(), sine.data());
  }

  Vector cosine, sine, turns;
};

void spectral(const Vector& parameters, const Vector& lags, Vector& values, Matrix* jacobian) {
  const Index n = lags.size();
  const Index components = parameters.size() / 3;
  Vector weights(components);
  double largest = parameters[0];
  for (Index q = 1; q < components; ++q) largest = std::max(largest, parameters[3 * q]);
  for (Index q = 0; q < components; ++q) weights[q] = std::exp(parameters[3 * q] - largest);
  weights /= sum_of(weights);
  Wave wave(n);
  Vector squared(n);
  Vector envelope(n);
  values.setZero();
  for (Index q = 0; q < components; ++q) {
    set_scaled(squared, std::exp(-parameters[3 * q + 1]), lags);
    set_product(squared, 1, squared, squared);
    set_exponentials(envelope, -0.5, squared, kLeastExponent);
    wave.tune(parameters[3 * q + 2], lags);
    add_product(values, weights[q], envelope, wave.cosine);
    if (!jacobian) continue;
    set_product(jacobian->col(3 * q), weights[q], envelope, wave.cosine);
    set_product(jacobian->col(3 * q + 1), 1, jacobian->col(3 * q), squared);
    set_product(envelope, weights[q], envelope, wave.sine);
    set_product(jacobian->col(3 * q + 2), -2 * kPi, envelope, lags);
  }
  for (Index q = 0; jacobian && q < components; ++q)
    add_scaled(jacobian->col(3 * q), -weights[q], values);
}

void periodic(const Vector& parameters, const Vector& lags, Vector& values, Matrix* jacobian) {
  const double sharpness = std::exp(-2 * parameters[0]);
  Wave wave(lags.size());
  wave.tune(parameters[1], lags);
  Vector versine = Vector::Ones(lags.size());
  versine -= wave.cosine;
  set_exponentials(values, -sharpness, versine, kLeastExponent);
  if (!jacobian) return;
  set_product(jacobian->col(0), 2 * sharpness, versine, values);
  set_product(jacobian->col(1), -2 * kPi * sharpness, wave.sine, lags);
  set_product(jacobian->col(1), 1, jacobian->col(1), values);
}

}  // namespace

void Correlation::evaluate(ConstVectorView given_lags, Vector& values, Matrix* jacobian) const {
  const Index n = given_lags.size();
  Vector lags(n);
  set_clamped(lags, given_lags, 0, kFarthest);
  values.resize(n);
  if (jacobian) jacobian->resize(n, parameters.size());
  if (shape == Shape::spectral) return spectral(parameters, lags, values, jacobian);
  if (shape == Shape::periodic) return periodic(parameters, lags, values, jacobian);

  const double twice_nu = shape == Shape::matern32 ? 3 : shape == Shape::matern52 ? 5 : 1;
  Vector& r = lags;
  set_scaled(r, std::sqrt(twice_nu) * std::exp(-parameters[0]), r);
  set_clamped(r, r, 0, -kLeastExponent);
  if (shape == Shape::rbf) set_product(r, 1, r, r);
  set_exponentials(values, shape == Shape::rbf ? -0.5 : -1, r, kLeastExponent);
  if (shape == Shape::rbf || shape == Shape::matern12) {
    if (jacobian) set_product(*jacobian, 1, r, values);
    return;
  }

  // The values gain a term r^k exp(-r) at a time: 1 + r, and then r^2 / 3.
  Vector term(n);
  set_product(term, 1, r, values);
  values += term;
  set_product(term, shape == Shape::matern52 ? 1.0 / 3 : 1, r, term);
  if (jacobian) set_scaled(*jacobian, 1, term);
  if (shape == Shape::matern32) return;
  values += term;
  if (jacobian) add_product(*jacobian, 1, r, term);
}

}  // namespace regimes::surface
