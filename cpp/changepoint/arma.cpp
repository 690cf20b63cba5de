#include "changepoint/arma.hpp"

#include <algorithm>
#include <map>

namespace regimes::changepoint {
namespace {

/// phi = tanh(persistence * kPersistenceStep), which is as fine near 1 as 1 - phi needs.
constexpr double kPersistenceStep = 0.1;
/// The signal's innovations have 2^strength times the white noise's variance. Above the strongest
/// the white noise would not be noticed, so the next is plain AR(1).
constexpr int kWeakest = -20;
constexpr int kStrongest = 3;
constexpr int kPlain = 10;
/// A faint signal that lasts can imitate any weak step, so each halving below this strength pays
/// AIC's penalty. One that is really there repays it in a long series.
constexpr int kFaint = -2;
constexpr double kFaintPenalty = 2;

Arma arma_at(int persistence, int strength) {
  if (persistence == 0 && strength == kPlain) return {0, 0, 0, kPlain};
  const double phi = std::tanh(kPersistenceStep * persistence);
  const double signal = std::ldexp(1.0, strength) / (1 - square(phi));
  return {phi, signal / (1 + signal), persistence, strength};
}

/// In a long series the climb takes most of the time, so white noise is spared it.
constexpr Index kLongSeries = 2000;

/// Whether, at every doubling of the length, neighbouring blocks' sums are about uncorrelated. What
/// this passes over would have gained under half a change's penalty.
bool looks_white(const Residuals& residuals) {
  std::vector<double> sums(residuals.values.size());
  for (Index i = 0; i < count(sums); ++i)
    sums[i] = std::isnan(residuals.values[i]) ? 0 : residuals.values[i];
  double evidence = 0;
  for (Index size = count(sums); size >= 4; size /= 2) {
    const ConstSlice blocks(sums.data(), size);
    const double z = std::sqrt(real(size)) * dot(blocks.head(size - 1), blocks.tail(size - 1)) /
                     (squared_norm(blocks) + kTiny);
    evidence = std::max(evidence, z);
    for (Index k = 0; k < size / 2; ++k) sums[k] = sums[2 * k] + sums[2 * k + 1];
  }
  return evidence < 2.5;
}

class Climber {
 public:
  Climber(const Residuals& residuals, const ArmaOptions& options)
      : residuals_(residuals), options_(options) {
    // A signal that outlasts the series many times over is a random walk already.
    const Series& series = residuals.series;
    const double span = series.ticks[series.times() - 1] - series.ticks[0] + 1;
    most_ = static_cast<int>(std::atanh(1 - 1 / (2 * span)) / kPersistenceStep);
  }

  /// Steps double while they gain.
  ArmaFit climb(int persistence, int strength) {
    constexpr int kMoves[][2] = {{1, 0}, {-1, 0}, {0, 1}, {0, -1}, {1, -1}, {-1, 1}};
    const bool plain = strength == kPlain;
    const auto near = [&](int j, int l) {
      return at(std::clamp(j, 0, most_), plain ? kPlain : std::clamp(l, kWeakest, kStrongest));
    };
    ArmaFit best = near(persistence, strength);
    for (bool gained = true; gained;) {
      gained = false;
      for (int move = 0; move < (plain ? 2 : 6); ++move) {
        for (int length = 1;; length *= 2) {
          const ArmaFit next = near(best.arma.persistence + length * kMoves[move][0],
                                    best.arma.strength + length * kMoves[move][1]);
          if (!(next.restricted < best.restricted - kGainWorthAStep)) break;
          best = next;
          gained = true;
        }
      }
    }
    return best;
  }

  ArmaFit at(int persistence, int strength) {
    const auto [place, is_new] = known_.try_emplace({persistence, strength});
    if (is_new) place->second = judge_arma(residuals_, arma_at(persistence, strength), options_);
    return place->second;
  }

 private:
  static constexpr double kGainWorthAStep = 0.02;

  const Residuals& residuals_;
  const ArmaOptions& options_;
  int most_;
  std::map<std::pair<int, int>, ArmaFit> known_;
};

}  // namespace

int Arma::parameters() const { return share == 0 ? 0 : strength == kPlain ? 1 : 2; }

double Arma::inflation(const Series& series, double parts) const {
  const double times = std::max(real(series.times()) / std::max(parts, 1.0), 1.0);
  const double rows = real(series.rows()) / real(series.times());
  const double rest = 1 - phi;
  const double sum = phi / rest * (1 - (1 - std::pow(phi, times)) / (times * rest));
  return white() + rows * share * (1 + 2 * sum);
}

Innovations innovations(const Residuals& residuals, const Arma& arma, double* energy) {
  const Series& series = residuals.series;
  const double* values = residuals.values.data();
  const double* jitter = residuals.jitter.data();
  Innovations total;
  double mean = 0;
  double variance = arma.share;
  double blur = 0;  // the variance that the jitter gives `mean`
  double determinant = 1;
  double known = -1;  // the variance for which these two hold; it soon settles
  double precision = 1;
  double gain = 0;
  for (Index t = 0; t < series.times(); ++t) {
    const double decay = t > 0 ? arma.decay(series.gap(t)) : 1;
    const double kept = decay * residuals.carry[t];
    mean *= kept;
    blur *= square(kept);
    variance = square(kept) * variance + arma.share * (1 - square(decay));
    for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) {
      if (std::isnan(values[i])) {
        if (energy) energy[i] = 0;
        continue;
      }
      if (std::abs(variance - known) > 1e-12 * known) {
        known = variance;
        precision = 1 / (variance + arma.white());
        gain = variance * precision;
      }
      const double error = values[i] - mean;
      const double own = (square(error) + jitter[i] + blur) * precision;
      if (energy) energy[i] = own;
      total.squares += own;
      mean += gain * error;
      blur = square(1 - gain) * blur + square(gain) * jitter[i];
      variance = gain * arma.white();
      determinant *= precision;
      if (determinant > 1e200) {
        total.log_determinant -= std::log(determinant);
        determinant = 1;
      }
    }
  }
  total.log_determinant -= std::log(determinant);
  return total;
}

LeftOut leave_one_out(const Residuals& residuals, ConstSlice all_values, const Arma& arma) {
  const Series& series = residuals.series;
  LeftOut result{Vector(series.rows()), Vector::Ones(series.rows())};
  set_scaled(result.errors, 1, all_values);
  if (arma.share == 0) return result;
  // The signal's mean and variance from the earlier rows, and then its likelihood from the later.
  std::vector<std::pair<double, double>> earlier(series.rows());
  double mean = 0;
  double variance = arma.share;
  for (Index t = 0; t < series.times(); ++t) {
    const double decay = t > 0 ? arma.decay(series.gap(t)) : 1;
    mean *= decay * residuals.carry[t];
    variance = square(decay * residuals.carry[t]) * variance + arma.share * (1 - square(decay));
    for (Index i = series.starts[t]; i < series.starts[t + 1]; ++i) {
      earlier[i] = {mean, variance};
      if (std::isnan(residuals.values[i])) continue;
      const double gain = variance / (variance + arma.white());
      mean += gain * (residuals.values[i] - mean);
      variance = gain * arma.white();
    }
  }
  double precision = 0;
  double weighted = 0;
  for (Index t = series.times() - 1; t >= 0; --t) {
    for (Index i = series.starts[t + 1] - 1; i >= series.starts[t]; --i) {
      const auto [before, spread] = earlier[i];
      const double shrink = 1 / (1 + spread * precision);
      result.errors[i] -= shrink * (before + spread * weighted);
      result.variances[i] = shrink * spread + arma.white();
      if (std::isnan(residuals.values[i])) continue;
      precision += 1 / arma.white();
      weighted += residuals.values[i] / arma.white();
    }
    const double decay = t > 0 ? arma.decay(series.gap(t)) : 1;
    const double kept = decay * residuals.carry[t];
    const double shrink = kept / (1 + arma.share * (1 - square(decay)) * precision);
    precision *= shrink * kept;
    weighted *= shrink;
  }
  return result;
}

Vector decayed_sums(ConstSlice ticks, ConstSlice values, double phi) {
  Vector sums(values.size);
  for (Index t = 0; t < values.size; ++t)
    sums[t] = values[t] + (t > 0 ? Arma{phi}.decay(ticks[t] - ticks[t - 1]) * sums[t - 1] : 0);
  return sums;
}

ArmaFit judge_arma(const Residuals& residuals, const Arma& arma, const ArmaOptions& options) {
  const double n = real(residuals.series.rows());
  const auto [squares, log_determinant] = innovations(residuals, arma);
  const double variance = squares / n * std::exp(log_determinant / n);
  double loss = n * std::log(std::max(variance, options.least_variance));
  if (arma.share == 0) return {arma, loss, loss};
  loss += options.penalty * arma.parameters() + kFaintPenalty * std::max(kFaint - arma.strength, 0);
  // The restricted likelihood's term, for levels that span equal parts of the series.
  const double hidden = options.levels * std::log(arma.inflation(residuals.series, options.levels));
  return {arma, loss, loss - hidden};
}

ArmaFit fit_arma(const Residuals& residuals, const Arma& guess, const ArmaOptions& options) {
  if (residuals.series.rows() > kLongSeries && looks_white(residuals))
    return judge_arma(residuals, arma_at(0, kPlain), options);
  Climber climber(residuals, options);
  const bool mixed = guess.share > 0 && guess.strength != kPlain;
  const ArmaFit plain = climber.climb(guess.persistence, kPlain);
  // White noise matters most under a lasting signal, so a cold start is at phi = 0.9.
  const ArmaFit noisy = mixed ? climber.climb(guess.persistence, guess.strength)
                              : climber.climb(std::max(plain.arma.persistence, 15), -2);
  const ArmaFit white = climber.at(0, kPlain);
  const ArmaFit& better = noisy.restricted < plain.restricted ? noisy : plain;
  return better.restricted < white.restricted ? better : white;
}

}  // namespace regimes::changepoint
