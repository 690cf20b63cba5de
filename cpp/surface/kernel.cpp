#include "surface/kernel.hpp"

#include <algorithm>
#include <cmath>

#include "support/trigonometry.hpp"

namespace regimes::surface {
namespace {

using Array = Eigen::ArrayXd;

constexpr Index kColumnsPerTask = 256;
/// Exponents stop here. Beyond it products turn subnormal, which processors are slow at.
constexpr double kLeastExponent = -69;
constexpr double kFarthest = 1e12;

Array decay(const Array& exponent) { return (-exponent).max(kLeastExponent).exp(); }

void spectral(const Vector& parameters, const Array& lags, Vector& values, Matrix* jacobian) {
  const Index components = parameters.size() / 3;
  const auto logits = Matrix::Map(parameters.data(), 3, components).row(0).array();
  Array weights = (logits - logits.maxCoeff()).exp();
  weights /= weights.sum();
  Array cosine(lags.size());
  Array sine(lags.size());
  Array turns;
  Array squared;
  Array envelope;
  values.setZero(lags.size());
  for (Index q = 0; q < components; ++q) {
    squared = (lags * std::exp(-parameters[3 * q + 1])).square();
    envelope = weights[q] * decay(squared / 2);
    turns = parameters[3 * q + 2] * lags;
    cosine_and_sine(lags.size(), turns.data(), cosine.data(), sine.data());
    values.array() += envelope * cosine;
    if (!jacobian) continue;
    jacobian->col(3 * q) = envelope * cosine;
    jacobian->col(3 * q + 1) = envelope * cosine * squared;
    jacobian->col(3 * q + 2) = -2 * kPi * envelope * sine * lags;
  }
  for (Index q = 0; jacobian && q < components; ++q) jacobian->col(3 * q) -= weights[q] * values;
}

void periodic(const Vector& parameters, const Array& lags, Vector& values, Matrix* jacobian) {
  const double sharpness = std::exp(-2 * parameters[0]);
  const Array turns = parameters[1] * lags;
  Array cosine(lags.size());
  Array sine(lags.size());
  cosine_and_sine(lags.size(), turns.data(), cosine.data(), sine.data());
  values = decay(sharpness * (1 - cosine));
  if (!jacobian) return;
  jacobian->col(0) = 2 * sharpness * (1 - cosine) * values.array();
  jacobian->col(1) = -2 * kPi * sharpness * sine * lags * values.array();
}

}  // namespace

void Correlation::evaluate(ConstVectorView lag_vector, Vector& values, Matrix* jacobian) const {
  const Array lags = lag_vector.array().min(kFarthest);
  if (jacobian) jacobian->resize(lags.size(), parameters.size());
  if (shape == Shape::spectral) return spectral(parameters, lags, values, jacobian);
  if (shape == Shape::periodic) return periodic(parameters, lags, values, jacobian);

  const double twice_nu = shape == Shape::matern32 ? 3 : shape == Shape::matern52 ? 5 : 1;
  const Array r = (std::sqrt(twice_nu) * std::exp(-parameters[0]) * lags).min(-kLeastExponent);
  const Array envelope = shape == Shape::rbf ? decay(r.square() / 2) : decay(r);
  if (shape == Shape::matern52) {
    values = (1 + r + r.square() / 3) * envelope;
    if (jacobian) *jacobian = r.square() * (1 + r) / 3 * envelope;
  } else if (shape == Shape::matern12) {
    values = envelope;
    if (jacobian) *jacobian = r * envelope;
  } else {
    values = shape == Shape::rbf ? envelope : Array((1 + r) * envelope);
    if (jacobian) *jacobian = r.square() * envelope;
  }
}

Levels::Levels(const Vector& column) : of_row(column.size()) {
  std::vector<double> sorted(column.begin(), column.end());
  std::sort(sorted.begin(), sorted.end());
  sorted.erase(std::unique(sorted.begin(), sorted.end()), sorted.end());
  values = Vector::Map(sorted.data(), count(sorted));
  for (Index i = 0; i < column.size(); ++i) {
    of_row[i] = std::lower_bound(sorted.begin(), sorted.end(), column[i]) - sorted.begin();
  }
}

Matrix correlation_table(const Correlation& correlation, const Vector& a, const Vector& b) {
  Matrix table(a.size(), b.size());
  Vector values;
  for (Index j = 0; j < b.size(); ++j) {
    correlation.evaluate((a.array() - b[j]).abs().matrix(), values);
    table.col(j) = values;
  }
  return table;
}

Matrix kernel_matrix(const Kernel& kernel, ConstTableView a, ConstTableView b,
                     Execution& execution) {
  std::vector<Levels> left;
  for (Index d = 0; d < a.cols(); ++d) left.emplace_back(a.col(d));
  Matrix result(a.rows(), b.rows());
  const Index tasks = (b.rows() + kColumnsPerTask - 1) / kColumnsPerTask;
  execution.for_each(tasks, 30 * real(result.size()), [&](Index task) {
    const Index first = task * kColumnsPerTask;
    const Index width = std::min(kColumnsPerTask, b.rows() - first);
    result.middleCols(first, width).setOnes();
    for (Index d = 0; d < a.cols(); ++d) {
      const Levels right(b.col(d).segment(first, width));
      const Matrix table = correlation_table(kernel[d], left[d].values, right.values);
      for (Index j = 0; j < width && a.rows() > 0; ++j) {
        const double* values = &table(0, right.of_row[j]);
        double* column = &result(0, first + j);
        for (Index i = 0; i < a.rows(); ++i) column[i] *= values[left[d].of_row[i]];
      }
    }
  });
  return result;
}

}  // namespace regimes::surface
