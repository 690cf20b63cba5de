#include "dynamics/channels.hpp"

#include <numeric>

#include "support/linalg.hpp"

namespace regimes::dynamics {
namespace {

/// Collapsing divides by the noise, which loses accuracy on channels that have next to none.
constexpr double kLeastNoiseShare = 1e-9;
/// Each task collapses a pattern anew, at the cost of about this many steps.
constexpr Index kStepsToRepay = 4;

bool has_noise_throughout(const System& system) {
  const Vector signals =
      system.emission.cwiseAbs2() * (system.state_noise + system.initial_cov).diagonal();
  return (system.observation_noise.diagonal().array() > kLeastNoiseShare * signals.array()).all();
}

/// noise = L diag(variances) L', with L returned.
Matrix decorrelate(const Matrix& noise, Vector& variances) {
  const Index k = noise.rows();
  Matrix unit_lower = Matrix::Identity(k, k);
  Matrix rest = noise;
  variances.setZero(k);
  for (Index j = 0; j < k; ++j) {
    // A channel whose noise the earlier ones determine keeps a variance of zero.
    if (!(rest(j, j) > 8 * kEpsilon * noise(j, j))) continue;
    variances[j] = rest(j, j);
    for (Index i = j + 1; i < k; ++i) {
      unit_lower(i, j) = rest(i, j) / rest(j, j);
      rest.col(i).tail(k - i) -= unit_lower(i, j) * rest.col(j).tail(k - i);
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
             system.observation_noise.diagonal(),
             {},
             {}},
      correlated_(!system.observation_noise.isDiagonal(0)),
      least_collapsed_(2 * padded_states),
      least_steps_(kStepsToRepay * (count(panel.tasks) - 1)),
      leading_(system.states()) {
  plain_.directions.topRows(system.states()) = system.emission.transpose();
  std::iota(leading_.begin(), leading_.end(), 0);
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
  Matrix rows = system_.emission(observed, Eigen::all);
  Set set = plain_;
  if (correlated_) {
    Vector variances;
    set.unit_lower = decorrelate(system_.observation_noise(observed, observed), variances);
    solve_lower(set.unit_lower, rows);
    set.directions(leading_, observed) = rows.transpose();
    set.variances(observed) = variances;
  } else {
    rows.array().colwise() /= plain_.variances(observed).array().sqrt();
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
  Matrix values = errors(observed, Eigen::all);
  if (correlated_) {
    solve_lower(set.unit_lower, values);
    errors(observed, Eigen::all) = values;
    return Vector::Zero(errors.cols());
  }
  const Eigen::ArrayXd variances = plain_.variances(observed);
  values.array().colwise() *= variances.rsqrt().eval();
  auto kept = errors.topRows(system_.states());
  multiply_tn(set.basis, values, kept);
  multiply(set.basis, kept, values, -1, 1);
  const double constant = variances.log().sum() + real(values.rows() - kept.rows()) * kLogTwoPi;
  return values.colwise().squaredNorm().transpose().array() + constant;
}

}  // namespace regimes::dynamics
