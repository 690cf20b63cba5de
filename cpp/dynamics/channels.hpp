#pragma once

// The filter absorbs channels one at a time, so their noises must be independent. Correlated ones
// are made so. Many channels on a few states are collapsed to as many as there are states, which
// carry all that is known of the state.

#include <unordered_map>

#include "dynamics/panel.hpp"
#include "dynamics/system.hpp"

namespace regimes::dynamics {

/// What the filter absorbs in place of each pattern's observed channels.
class Channels {
 public:
  struct Set {
    Matrix directions;  // a column for each, padded
    Vector variances;
    Matrix unit_lower;  // if correlated: undoes that
    Matrix basis;       // if collapsed: orthonormal, and spans the whitened emission
  };

  Channels(const System& system, const Panel& panel, Index padded_states, double memory_bytes);

  /// Valid until the next call with another pattern.
  const Set& of(Index pattern) { return are_recast(pattern) ? recast(pattern) : plain_; }
  /// Which of the set's channels to absorb.
  const Indices& absorbed(Index pattern) const {
    return collapses(pattern) ? leading_ : panel_.patterns[pattern].observed;
  }
  bool are_recast(Index pattern) const { return correlated_ || collapses(pattern); }

  /// Turns errors in the observed channels, a column for each row, into the set's. Returns for each
  /// row the part of -2 log-likelihood that the set no longer holds.
  Vector recast_errors(Index pattern, MatrixView errors);

 private:
  bool collapses(Index pattern) const {
    const Pattern& own = panel_.patterns[pattern];
    return count(own.observed) >= least_collapsed_ && own.steps >= least_steps_;
  }
  const Set& recast(Index pattern);

  const System& system_;
  const Panel& panel_;
  double memory_bytes_;
  Set plain_;
  bool correlated_;
  Index least_collapsed_, least_steps_;
  Indices leading_;
  std::unordered_map<Index, Set> recast_;
};

}  // namespace regimes::dynamics
