// EM, accelerated by SQUAREM (Varadhan and Roland, 2008): two steps give a direction and a length
// for an extrapolation, which is kept only if the penalized objective does not fall.

#include "dynamics/em.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "dynamics/stability.hpp"

namespace regimes::dynamics {
namespace {

constexpr double kStepGrowth = 3;
/// A fall in the objective beyond this, for each observed value, is more than rounding.
constexpr double kRounding = 1e-7;

struct Iterate {
  System system;
  Expectations sums;
  double objective = 0;
};

/// Noise variances head for zero geometrically, which is a straight line in their logarithms.
Matrix coordinates(const System& system, Matrix System::* part, bool logarithm) {
  return logarithm ? Matrix((system.*part).diagonal().array().log()) : system.*part;
}

class Squarem {
 public:
  explicit Squarem(const Estimation& estimation) : estimation_(estimation) {}

  std::optional<System> propose(const System& first, const System& second, const System& third) {
    std::vector<std::pair<Matrix, Matrix>> moves;
    double velocity = 0;
    double bend = 0;
    for (const auto& [name, part] : kSystemParts) {
      const bool logarithm = is_logarithmic(name, part);
      const Matrix middle = coordinates(second, part, logarithm);
      const Matrix r = middle - coordinates(first, part, logarithm);
      moves.emplace_back(r, coordinates(third, part, logarithm) - middle - r);
      velocity += moves.back().first.squaredNorm();
      bend += moves.back().second.squaredNorm();
    }
    length_ = std::min(std::sqrt(velocity / bend), longest_);
    if (!(length_ > 1)) return std::nullopt;

    System extrapolated = first;
    auto move = moves.begin();
    for (const auto& [name, part] : kSystemParts) {
      const Matrix change = 2 * length_ * move->first + square(length_) * move->second;
      if (is_logarithmic(name, part)) {
        (extrapolated.*part).diagonal().array() *= change.col(0).array().min(10.0).exp();
      } else {
        extrapolated.*part += change;
      }
      ++move;
    }
    apply_floors(extrapolated, estimation_);
    if (estimation_.stable)
      extrapolated.transition = last_stable(third.transition, extrapolated.transition);
    return extrapolated;
  }

  void learn(bool succeeded) {
    if (succeeded && length_ == longest_) longest_ *= kStepGrowth;
    if (!succeeded) longest_ = std::max(length_ / kStepGrowth, 2.0);
  }

 private:
  bool is_logarithmic(const char* name, Matrix System::* part) const {
    return part == &System::observation_noise && !estimation_.full_noise && estimation_.frees(name);
  }

  const Estimation& estimation_;
  double length_ = 1;
  double longest_ = kStepGrowth;
};

}  // namespace

EmResult fit_by_em(System start, const Panel& panel, const Estimation& estimation,
                   const EmOptions& options, Execution& execution) {
  TransitionSolver solver;
  Squarem squarem(estimation);
  const auto evaluate = [&](System system) {
    Expectations sums = expectations(system, panel, estimation.full_noise, execution);
    const double objective = sums.log_likelihood - penalty(system, estimation);
    return Iterate{std::move(system), std::move(sums), objective};
  };
  const auto step = [&](const Iterate& from) {
    return maximize(from.system, from.sums, estimation, solver, execution);
  };
  const auto attempt = [&](System system) {
    try {
      return evaluate(std::move(system));
    } catch (const BadData&) {
      return Iterate{{}, {}, -kInfinity};  // the filter overflowed
    }
  };

  apply_floors(start, estimation);
  Iterate current = evaluate(std::move(start));
  EmResult result;
  std::vector<double>& objectives = result.objectives;
  objectives.push_back(current.objective);
  const double values = real(panel.observed);
  // One extrapolation gains much and the next little, so progress is judged over several.
  const Index window = options.accelerate ? 6 : 1;

  while (count(objectives) <= options.max_iterations) {
    Iterate next = attempt(step(current));
    if (!(next.objective >= current.objective)) {
      result.converged = next.objective >= current.objective - kRounding * values;
      break;
    }
    std::swap(current, next);
    objectives.push_back(current.objective);
    const Index done = count(objectives) - 1;
    const Index span = std::min(window, done);
    result.converged =
        objectives[done] - objectives[done - span] < options.tolerance * values * real(span);
    if (result.converged) break;
    // An extrapolation blurs A's exact zeros, so a plain step must follow it.
    if (!options.accelerate || done + 2 > options.max_iterations) continue;

    System third = step(current);
    Iterate extrapolated{{}, {}, -kInfinity};
    if (auto proposal = squarem.propose(next.system, current.system, third)) {
      extrapolated = attempt(std::move(*proposal));
      squarem.learn(extrapolated.objective >= current.objective);
    }
    if (!(extrapolated.objective >= current.objective)) extrapolated = attempt(std::move(third));
    if (!(extrapolated.objective >= current.objective)) continue;
    current = std::move(extrapolated);
    objectives.push_back(current.objective);
  }
  result.system = std::move(current.system);
  return result;
}

}  // namespace regimes::dynamics
