#pragma once

#include "support/execution.hpp"

namespace regimes::surface {

/// A symmetric Toeplitz matrix, applied as part of a circulant one by FFT. O(n log n) a vector.
class Toeplitz {
 public:
  explicit Toeplitz(ConstVectorView first_column);

  /// out = this * x'.
  void multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const;

  /// Whether a square matrix is one, but for rounding.
  static bool describes(ConstMatrixView a, Execution& execution);

 private:
  /// Four complex sequences at once, and so eight real ones.
  struct Element {
    Eigen::Array4d re, im;
  };

  /// The spectrum comes out, and goes back in, in bit-reversed order, which saves reordering it.
  void transform(Element* data, Index n) const;
  void transform_back(Element* data, Index n) const;

  Index size_;
  Vector cosines_, sines_;  // [n / 2 + k] is for the angle 2 pi k / n
  Vector spectrum_;
};

}  // namespace regimes::surface
