#pragma once

#include <optional>

#include "changepoint/scan.hpp"
#include "changepoint/segmentation.hpp"

namespace regimes::changepoint {

enum class Scope {
  given,       // the candidates are the boundaries
  candidates,  // choose among the candidates, and move those chosen
  proposals,   // also add boundaries where the residuals call for them
  everywhere,  // try every time
};

struct SearchOptions {
  Criterion criterion;
  Scope scope = Scope::proposals;
  Indices candidates;
  std::optional<Index> changes;
  Indices feasible;  // that many times, far enough apart
  std::optional<bool> trend;
  double resolution = 0;  // a wandering series is read to this share of its sd
  bool profiles = true;
  Index max_rounds = 0;  // of each descent
};

struct SearchResult {
  Segmentation fit;
  std::vector<Profile> profiles;
  double evidence = 0;    // the best score without a change, less the best with some
  bool converged = true;  // false if a descent was still gaining in its last round
};

/// Finds the changes with the best criterion, each set judged under its own noise model.
SearchResult search_boundaries(const Series& series, const Shared& shared, SearchOptions options,
                               Execution& execution);

/// For each change of `fit`.
std::vector<Profile> change_profiles(const Series& series, const Criterion& criterion,
                                     const Segmentation& fit, Execution& execution);

}  // namespace regimes::changepoint
