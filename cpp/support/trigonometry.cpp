#include "support/trigonometry.hpp"

#include <array>

namespace regimes {
namespace {

constexpr int kTerms = 8;
/// Adding and subtracting this rounds to the nearest whole number.
constexpr double kRounder = 6755399441055744.0;

/// Taylor coefficients in x^2 of cos(x) for first = 0, and of sin(x) / x for first = 1.
constexpr std::array<double, kTerms> taylor(int first) {
  std::array<double, kTerms> terms{1};
  for (int k = 1; k < kTerms; ++k)
    terms[k] = -terms[k - 1] / ((2 * k + first - 1) * (2 * k + first));
  return terms;
}

inline double horner(const std::array<double, kTerms>& t, double x) {
  return t[0] +
         x * (t[1] + x * (t[2] + x * (t[3] + x * (t[4] + x * (t[5] + x * (t[6] + x * t[7]))))));
}

}  // namespace

void cosine_and_sine(Index n, const double* turns, double* cosines, double* sines) {
  constexpr auto even = taylor(0);
  constexpr auto odd = taylor(1);
  for (Index i = 0; i < n; ++i) {
    // The series are summed at a quarter of the angle, which is then doubled twice.
    const double x = (turns[i] - ((turns[i] + kRounder) - kRounder)) * (kPi / 2);
    const double c = horner(even, x * x);
    const double s = x * horner(odd, x * x);
    const double c2 = 1 - 2 * s * s;
    const double s2 = 2 * s * c;
    cosines[i] = 1 - 2 * s2 * s2;
    sines[i] = 2 * s2 * c2;
  }
}

}  // namespace regimes
