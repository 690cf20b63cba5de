#pragma once

#include "support/types.hpp"

namespace regimes::dynamics {

/// Which channels a row has.
struct Pattern {
  Indices observed, missing;
  Index steps = 0;  // of all batches
};

/// Sequences with the same length and the same gaps, and so the same covariances.
struct Batch {
  Indices first_rows;  // of each sequence, in the caller's table
  Indices patterns;    // of each step
  Matrix data;         // [u; 1; y], zero where missing; column t * size() + s

  Index size() const { return count(first_rows); }
  Index length() const { return count(patterns); }
};

/// Sequences laid out for the smoother.
struct Panel {
  /// y (NaN where missing) and u hold the sequences one after another.
  Panel(ConstTableView y, ConstTableView u, const Indices& lengths);

  Index rows, channels, inputs;
  Index sequences = 0;
  Index observed = 0;
  std::vector<Pattern> patterns;
  std::vector<Batch> batches;
  Indices tasks;  // runs of batches of about equal work: the first of each, then the count
};

}  // namespace regimes::dynamics
