#include "baseline/posterior.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "baseline/passes.hpp"
#include "baseline/wild.hpp"
#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::baseline {
namespace {

/// In prior sds. Variances then differ by at most about 1e11, and the filter keeps a few digits.
constexpr double kFarthest = 5;
/// The first round is wider than the prior, so that it finds series that the prior thinks unusual.
constexpr double kFirstVariance = 1.7;
/// A transform above a guessed floor bounds the forecasts there, so it needs plain evidence.
constexpr double kGuessedFloorOdds = 1e-3;
/// Each pass finds values down to half the size of the wildest left.
constexpr int kMaxWildPasses = 12;

/// N(mean, factor factor').
struct Proposal {
  std::vector<double> mean;
  Matrix covariance, factor;
  double log_scale;  // of its density times its number of draws
  Matrix whitening;  // the factor's inverse, transposed

  double log_density(const double* point, double* centred) const {
    double squares = 0;
    for (Index i = 0; i < count(mean); ++i) {
      centred[i] = point[i] - mean[i];
      const double* column = &whitening(0, i);
      double whitened = 0;
      for (Index j = 0; j <= i; ++j) whitened += column[j] * centred[j];
      squares += square(whitened);
    }
    return log_scale - squares / 2;
  }
};

class Sampler {
 public:
  Sampler(const Series& series, double pace, const Sampling& sampling, Execution& execution)
      : series_(series),
        pace_(pace),
        sampling_(sampling),
        execution_(execution),
        size_(series.design.parameters()) {
    choose_transforms();
    Proposal prior{std::vector<double>(size_, 0.0), Matrix::Zero(size_, size_), {}, 0, {}};
    for (Index i = 0; i < size_; ++i) prior.covariance(i, i) = kFirstVariance;
    add_round(std::move(prior));
  }

  void refine() {
    while (count(proposals_) < count(sampling_.rounds)) add_round(next_proposal());
  }

  Component best() const {
    const std::vector<double> all = weights();
    return component(std::max_element(all.begin(), all.end()) - all.begin(), 1);
  }

  /// By systematic resampling.
  Posterior kept() const {
    const std::vector<double> all = weights();
    const double most = real(sampling_.components);
    Posterior posterior;
    double passed = 0.5;
    for (Index k = 0; k < count(all); ++k) {
      const double before = std::floor(passed);
      passed += most * all[k];
      if (std::floor(passed) > before) {
        posterior.push_back(component(k, (std::floor(passed) - before) / most));
      }
    }
    return posterior;
  }

  double log_evidence() const {
    const std::vector<double> all = log_weights(1);
    const double top = *std::max_element(all.begin(), all.end());
    double total = 0;
    for (const double value : all) total += std::exp(value - top);
    return top + std::log(total / real(count(transforms_)));
  }

 private:
  Index draws() const { return count(densities_); }

  Component component(Index k, double weight) const {
    const auto first = draws_.begin() + k % draws() * size_;
    return {weight, transforms_[k / draws()], {first, first + size_}};
  }

  /// Those that can take every value, each with its Jacobian and its prior odds.
  void choose_transforms() {
    double least = kInfinity;
    double greatest = -kInfinity;
    double least_positive = 1;
    double logarithms = 0;
    double zeros = 0;
    for (Index t = 0; t < series_.rows(); ++t) {
      if (!series_.has(t)) continue;
      const double y = series_.values[t] - series_.floor;
      least = std::min(least, y);
      greatest = std::max(greatest, y);
      zeros += y == 0;
      if (y <= 0) continue;
      least_positive = std::min(least_positive, y);
      logarithms += std::log(y);
    }
    // A zero stands for what is below half the least positive value, as if that were the unit.
    const double n = real(series_.observed);
    const double of_roots =
        -(logarithms + (n - zeros) * std::log(4.0) + zeros * std::log(2 * least_positive)) / 2;
    const double jacobians[kTransforms] = {0, of_roots, -logarithms};
    for (const Transform transform : {kIdentity, kSqrt, kLog}) {
      const bool guessed = series_.floor < 0 && transform != kIdentity;
      const double odds = sampling_.transform_odds[transform] * (guessed ? kGuessedFloorOdds : 1);
      if (odds == 0 || std::isnan(transformed(transform, least)) || least == greatest) continue;
      transforms_.push_back(transform);
      offsets_.push_back(jacobians[transform] * (n - 1) / n + std::log(odds) / sampling_.power);
    }
    if (!transforms_.empty()) return;
    transforms_ = {kIdentity};
    offsets_ = {0};
  }

  double parameter(Index j, double u) const {
    const ParameterPrior& prior = sampling_.prior[j];
    if (u < prior.cut) return 0;
    const double value = std::exp(prior.mean + prior.per_pace * pace_ +
                                  prior.sd * std::clamp(u, -kFarthest, kFarthest));
    return j == kDamping || j == kFadingShare || j == kArCoefficient ? value / (1 + value) : value;
  }

  void add_round(Proposal proposal) {
    const Index first = draws();
    const Index end = first + sampling_.rounds[count(proposals_)];
    proposal.factor = proposal.covariance;
    require(cholesky(proposal.factor), "A proposal's covariance is singular.");
    proposal.log_scale = std::log(real(end - first)) - cholesky_logdet(proposal.factor) / 2;
    proposal.whitening = identity(size_, size_);
    solve_upper(proposal.factor, proposal.whitening);
    for (Index k = first; k < end; ++k) {
      for (Index i = 0; i < size_; ++i) {
        double u = proposal.mean[i];
        for (Index j = 0; j <= i; ++j) u += proposal.factor(i, j) * sampling_.points(k, j);
        points_.push_back(u);
        draws_.push_back(parameter(i, u));
      }
    }
    proposals_.push_back(std::move(proposal));

    densities_.resize(end, 0.0);
    std::vector<double> scratch(size_);
    for (Index k = 0; k < end; ++k) {
      const double* point = &points_[k * size_];
      double log_prior = 0;
      for (Index i = 0; i < size_; ++i) log_prior -= square(point[i]) / 2;
      for (Index r = k < first ? count(proposals_) - 1 : 0; r < count(proposals_); ++r) {
        densities_[k] += std::exp(proposals_[r].log_density(point, scratch.data()) - log_prior);
      }
    }
    score_draws(first, end);
  }

  void score_draws(Index first, Index end) {
    log_likelihoods_.resize(end);
    // Draws without seasons go together, since four of them need a tenth of the work.
    Indices order(end - first);
    std::iota(order.begin(), order.end(), first);
    std::partition(order.begin(), order.end(), [&](Index k) {
      double total = 0;
      for (Index j = kSeasonVariance; j < size_; j += kPerSeason) total += draws_[k * size_ + j];
      return total == 0;
    });
    const double flops =
        3 * real((end - first) * series_.rows()) * square(real(series_.design.states()));
    execution_.for_each((end - first) / kLanes, flops, [&](Index group) {
      const Index* own = &order[group * kLanes];
      Draws four{};
      for (Index lane = 0; lane < kLanes; ++lane) four[lane] = &draws_[own[lane] * size_];
      const Scores scores = score(series_, four, transforms_, execution_);
      for (Index lane = 0; lane < kLanes; ++lane) {
        for (Index c = 0; c < count(transforms_); ++c) {
          const double squares = std::max(scores.squares[transforms_[c]][lane], kTiny);
          const double value =
              offsets_[c] -
              (scores.log_determinants[lane] + real(series_.observed - 1) * std::log(squares)) / 2;
          log_likelihoods_[own[lane]][c] = std::isfinite(value) ? value : -kInfinity;
        }
      }
    });
  }

  /// Of every draw under the first transform, then under the next. They sum to 1.
  std::vector<double> weights() const {
    std::vector<double> result = log_weights(sampling_.power);
    const double top = *std::max_element(result.begin(), result.end());
    require_of_data(std::isfinite(top), "The filter overflowed. Check the inputs for huge values.");
    double total = 0;
    for (double& weight : result) total += weight = std::exp(weight - top);
    for (double& weight : result) weight /= total;
    return result;
  }

  std::vector<double> log_weights(double power) const {
    std::vector<double> result(draws() * count(transforms_));
    for (Index k = 0; k < draws(); ++k) {
      const double log_density = std::log(densities_[k]);
      for (Index c = 0; c < count(transforms_); ++c) {
        result[c * draws() + k] = power * log_likelihoods_[k][c] - log_density;
      }
    }
    return result;
  }

  /// In a long series one draw has all the weight, so weights are clipped at the elite's least
  /// (Koblents and Miguez, 2015).
  Proposal next_proposal() const {
    const std::vector<double> all = log_weights(sampling_.power);
    std::vector<double> shares(draws(), -kInfinity);
    for (Index k = 0; k < count(all); ++k)
      shares[k % draws()] = std::max(shares[k % draws()], all[k]);
    std::vector<double> sorted = shares;
    const auto last = sorted.begin() + sampling_.elite - 1;
    std::nth_element(sorted.begin(), last, sorted.end(), std::greater<>());
    double total = 0;
    for (double& share : shares) total += share = share >= *last ? 1 : std::exp(share - *last);

    // Measured from the last mean, so that the proposal stretches the way it is moving, as in
    // CMA-ES.
    const std::vector<double>& last_mean = proposals_.back().mean;
    Proposal next{std::vector<double>(size_, 0.0), proposals_.back().covariance, {}, 0, {}};
    for (Index k = 0; k < draws(); ++k) {
      for (Index i = 0; i < size_; ++i) next.mean[i] += shares[k] / total * points_[k * size_ + i];
    }
    for (Index j = 0; j < size_; ++j) {
      for (Index i = j; i < size_; ++i) next.covariance(i, j) *= sampling_.inertia;
    }
    for (Index k = 0; k < draws(); ++k) {
      if (shares[k] < 1e-3) continue;
      const double* point = &points_[k * size_];
      for (Index j = 0; j < size_; ++j) {
        const double scaled =
            (1 - sampling_.inertia) * shares[k] / total * (point[j] - last_mean[j]);
        for (Index i = j; i < size_; ++i)
          next.covariance(i, j) += scaled * (point[i] - last_mean[i]);
      }
    }
    return next;
  }

  const Series& series_;
  double pace_;
  const Sampling& sampling_;
  Execution& execution_;
  Index size_;
  std::vector<Transform> transforms_;
  std::vector<double> offsets_;  // of their log-likelihoods
  std::vector<Proposal> proposals_;
  std::vector<double> points_, draws_;  // a row for each draw
  std::vector<double> densities_;       // of all proposals together, over the prior's
  std::vector<std::array<double, kTransforms>> log_likelihoods_;
};

}  // namespace

Inference infer(Series& series, double pace, const Sampling& sampling, Execution& execution) {
  WildValues wild(series, sampling.wild, sampling.wild_at_end);
  for (int pass = 0;; ++pass) {
    Sampler sampler(series, pace, sampling, execution);
    if (pass < kMaxWildPasses && wild.revise(sampler.best(), execution)) continue;
    sampler.refine();
    return {sampler.kept(), wild.rows(), sampler.log_evidence()};
  }
}

}  // namespace regimes::baseline
