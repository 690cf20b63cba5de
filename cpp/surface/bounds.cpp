#include "surface/bounds.hpp"

#include <algorithm>
#include <cmath>

#include "support/matrices.hpp"

namespace regimes::surface {
namespace {

/// For each eigenvalue of the sum, the eigenvalue of `a` that bounds it.
Indices pair_up(const Vector& a, const Vector& b, Bound bound, Index window, Execution& execution) {
  const Index n = a.size();
  Vector reversed(n);
  std::reverse_copy(b.data(), b.data() + n, reversed.data());
  Indices chosen(n);
  for (Index k = 0; k < n; ++k) {
    chosen[k] = bound == Bound::fiedler ? k : (k + 1) / 2;
    if (bound == Bound::fiedler || bound == Bound::middle || k == 0) continue;
    if (k % 256 == 0) execution.poll();
    const Index radius = bound == Bound::exact ? n : std::min(window / 2, n);
    const Index first = std::max<Index>(chosen[k - 1] - radius, 0);
    const Index size = std::min(chosen[k - 1] + radius + 1, k) - first + 1;
    const double least =
        least_sum(a.segment(first, size), reversed.segment(n - 1 - k + first, size));
    // The middle pair stays in the running, so that the search is never the looser bound.
    if (!(least < a[chosen[k]] + b[k - chosen[k]])) continue;
    for (chosen[k] = first; a[chosen[k]] + b[k - chosen[k]] != least;) ++chosen[k];
  }
  return chosen;
}

}  // namespace

LogDeterminant bound_logdet(const std::vector<Vector>& spectra, double noise, Bound bound,
                            Index window, Execution& execution) {
  const Index terms = count(spectra);
  const Index n = spectra[0].size();
  require(bound != Bound::fiedler || terms <= 2, "Fiedler's bound takes two terms.");
  const auto partner = [&](Index k, Index i) {
    return bound == Bound::fiedler ? n - 1 - k : k - i;
  };
  std::vector<Indices> pairings(terms);
  Vector sum = spectra[0];
  for (Index j = 1; j < terms; ++j) {
    const Indices& own = pairings[j] = pair_up(sum, spectra[j], bound, window, execution);
    Vector next(n);
    for (Index k = 0; k < n; ++k) next[k] = sum[own[k]] + spectra[j][partner(k, own[k])];
    sum.swap(next);
  }

  sum.array() += noise;
  Vector adjoint = reciprocals_of(sum);
  LogDeterminant result{0, std::vector<Vector>(terms, Vector::Zero(n)), sum_of(adjoint)};
  for (Index k = 0; k < n; ++k) result.value += std::log(sum[k]);
  for (Index j = terms - 1; j > 0; --j) {
    Vector earlier = Vector::Zero(n);
    for (Index k = 0; k < n; ++k) {
      earlier[pairings[j][k]] += adjoint[k];
      result.by_eigenvalue[j][partner(k, pairings[j][k])] += adjoint[k];
    }
    adjoint = earlier;
  }
  result.by_eigenvalue[0] = adjoint;
  return result;
}

}  // namespace regimes::surface
