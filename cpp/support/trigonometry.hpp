#pragma once

#include "support/types.hpp"

namespace regimes {

/// cos(2 pi t) and sin(2 pi t) for n angles given in turns, below 2^50 in size, to about 1e-15.
/// Unlike the standard functions, this loop vectorizes.
void cosine_and_sine(Index n, const double* turns, double* cosines, double* sines);

}  // namespace regimes
