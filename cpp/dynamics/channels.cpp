#include "dynamics/channels.hpp"

#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::dynamics {
namespace {

/// Collapsing divides by the noise, which loses accuracy on channels that have next to none.
constexpr double kLeastNoiseShare = 1e-9;
/// Each task collapses a pattern anew, at the cost of about this many steps.
constexpr Index kStepsToRepay = 4;

bool has_noise_throughout(const System& system) {
  const Vector variances = diagonal_of(system.state_noise) + diagonal_of(system.initial_cov);
  for (Index i = 0; i < system.channels(); ++i) {
    double signal = 0;
    for (Index j = 0; j < system.states(); ++j)
      signal += square(system.emission(i, j)) * variances[j];
    if (!(system.observation_noise(i, i) > kLeastNoiseShare * signal)) return false;
  }
  return true;
}

/// noise = L diag(variances) L', with L returned.
Matrix decorrelate(const Matrix& noise, Vector& variances) {
  const Index k = noise.rows();
  Matrix unit_lower = identity(k, k);
  Matrix rest = noise;
  variances.setZero(k);
  for (Index j = 0; j < k; ++j) {
    // A channel whose noise the earlier ones determine keeps a variance of zero.
    if (!(rest(j, j) > 8 * kEpsilon * noise(j, j))) continue;
    variances[j] = rest(j, j);
    for (Index i = j + 1; i < k; ++i) {
      unit_lower(i, j) = rest(i, j) / rest(j, j);
      add_scaled({&rest(i, i), k - i}, -unit_lower(i, j), {&rest(i, j), k - i});
    }
  }
  return unit_lower;
}

}  // namespace

Channels::Channels(const System& system, const Panel& panel, Index padded_states,
                   double memory_bytes)
    : system_(system),
      panel_(panel),
      memory_bytes_(memory_bytes),
      plain_{Matrix::Zero(padded_states, system.channels()),
             diagonal_of(system.observation_noise),
             {},
             {}},
      correlated_(!system.observation_noise.isDiagonal(0)),
      least_collapsed_(2 * padded_states),
      least_steps_(kStepsToRepay * (count(panel.tasks) - 1)),
      leading_(first_indices(system.states())) {
  plain_.directions.topRows(system.states()) = system.emission.transpose();
  if (correlated_ || !has_noise_throughout(system)) least_collapsed_ = system.channels() + 1;
}

const Channels::Set& Channels::recast(Index pattern) {
  const auto known = recast_.find(pattern);
  if (known != recast_.end()) return known->second;
  const Index d = system_.states();
  const Index n = system_.channels();
  const Index each = n * (plain_.directions.rows() + (correlated_ ? n : d));
  if (8 * real(count(recast_) * each) > memory_bytes_) recast_.clear();
  const Indices& observed = panel_.patterns[pattern].observed;
  Matrix rows = rows_at(system_.emission, observed);
  Set set = plain_;
  if (correlated_) {
    Vector variances;
    set.unit_lower =
        decorrelate(submatrix(system_.observation_noise, observed, observed), variances);
    solve_lower(set.unit_lower, rows);
    for (Index k = 0; k < count(observed); ++k) {
      for (Index j = 0; j < d; ++j) set.directions(j, observed[k]) = rows(k, j);
      set.variances[observed[k]] = variances[k];
    }
  } else {
    const Vector sds = roots_of(entries_at(plain_.variances, observed));
    for (Index j = 0; j < d; ++j) set_quotient(rows.col(j), rows.col(j), sds);
    ThinQr factored = thin_qr(std::move(rows));
    set.basis = std::move(factored.basis);
    set.directions.topLeftCorner(d, d) = factored.triangle.transpose();
    set.variances.setOnes();
  }
  return recast_[pattern] = std::move(set);
}

Vector Channels::recast_errors(Index pattern, MatrixView errors) {
  const Indices& observed = panel_.patterns[pattern].observed;
  const Set& set = recast(pattern);
  Matrix values = rows_at(errors, observed);
  if (correlated_) {
    solve_lower(set.unit_lower, values);
    set_rows(errors, observed, values);
    return Vector::Zero(errors.cols());
  }
  const Vector variances = entries_at(plain_.variances, observed);
  const Vector scales = reciprocals_of(roots_of(variances));
  for (Index c = 0; c < values.cols(); ++c) set_product(values.col(c), 1, values.col(c), scales);
  auto kept = errors.topRows(system_.states());
  multiply_tn(set.basis, values, kept);
  multiply(set.basis, kept, values, -1, 1);
  const double constant = sum_of_logs(variances) + real(values.rows() - kept.rows()) * kLogTwoPi;
  Vector rest = squared_column_norms(values);
  rest.array() += constant;
  return rest;
}

}  // namespace regimes::dynamics
