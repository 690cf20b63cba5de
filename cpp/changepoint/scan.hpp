#pragma once

// Moves, adds and drops steps and bends, with the errors and all other coefficients held fixed.

#include "changepoint/criterion.hpp"

namespace regimes::changepoint {

/// How much worse the criterion gets as one change moves while the others stay.
struct Profile {
  Indices time_indices;
  std::vector<double> excess;
};

/// A change, and what it gains.
struct Candidate {
  Change change;
  double gain;
};

class Scanner {
 public:
  /// What may not move: nothing, the steps (where segments have their own features), or any change.
  enum class Pinned { none, steps, all };

  Scanner(LevelProblem problem, const Criterion& criterion, Pinned pinned)
      : problem_(std::move(problem)), criterion_(criterion), pinned_(pinned) {}

  /// Each change in turn at its best time and kind. One that gains under `strictness` times its
  /// penalty is dropped.
  std::vector<Candidate> revised(const Changes& changes, double strictness);
  /// The best new change in each segment that has room for one.
  std::vector<Candidate> additions(const Changes& changes);
  /// Revises, and adds what pays, until nothing changes. A strictness of 0 keeps their number.
  Changes polished(Changes changes, double strictness);

  std::vector<Profile> profiles(const Changes& changes);

  /// The gain less `strictness` times the penalty.
  double margin(const Candidate& candidate, double strictness = 1) const {
    return candidate.gain - strictness * criterion_.penalty_of(candidate.change.kind);
  }

 private:
  bool is_pinned(const Change& change) const;
  bool allows(Kind kind, bool pinned) const;
  Candidate best_at(const LevelProblem::Gains& gains, Index first, Index t, bool pinned,
                    double strictness) const;
  Candidate best_between(const LevelProblem::Gains& gains, Index first, Index end,
                         double strictness) const;
  Index end_of(const Changes& changes, Index k) const;

  LevelProblem problem_;
  const Criterion& criterion_;
  Pinned pinned_;
};

}  // namespace regimes::changepoint
