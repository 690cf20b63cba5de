#pragma once

#include <optional>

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
  std::optional<Index> changes;  // the candidates must allow this many
  Index max_rounds = 0;          // of each descent
};

/// How much worse the criterion gets as one boundary moves while the others stay.
struct Profile {
  Indices time_indices;
  std::vector<double> excess;
};

struct SearchResult {
  Segmentation fit;
  std::vector<Profile> profiles;
  bool converged = true;  // false if a descent was still gaining in its last round
};

/// Finds the boundaries with the best criterion, each set judged under its own noise model.
SearchResult search_boundaries(const Series& series, const SearchOptions& options,
                               Execution& execution);

std::vector<Profile> boundary_profiles(const Series& series, const Criterion& criterion,
                                       const Segmentation& fit, Execution& execution);

}  // namespace regimes::changepoint
