#include "surface/small_factors.hpp"

#include <algorithm>

#include "support/packets.hpp"

namespace regimes::surface {
namespace {

/// The sums for four rows of a strip take twelve of the sixteen vector registers.
constexpr int kStrip = 3 * kPacketSize;
constexpr int kWidth = 2 * kStrip;
constexpr double kFlopsPerPiece = 5e5;
using Strip = Packets<kStrip>;

/// `Rows` strips of out, `stride` apart, as a's rows from `first` on combine those of x.
template <int Rows>
EIGEN_ALWAYS_INLINE void combine(const SmallFactor& a, Index first, const double* x, double* out,
                                 Index stride) {
  const Index depth = a.cols();
  const double* weights = a.data() + first * depth;
  Strip s0 = Strip::zero();
  Strip s1 = s0;
  Strip s2 = s0;
  Strip s3 = s0;
  for (Index j = 0; j < depth; ++j, x += stride, ++weights) {
    const Strip strip = Strip::load(x);
    s0.add(weights[0], strip);
    if constexpr (Rows > 1) s1.add(weights[depth], strip);
    if constexpr (Rows > 2) s2.add(weights[2 * depth], strip);
    if constexpr (Rows > 3) s3.add(weights[3 * depth], strip);
  }
  out += first * stride;
  s0.store(out);
  if constexpr (Rows > 1) s1.store(out + stride);
  if constexpr (Rows > 2) s2.store(out + 2 * stride);
  if constexpr (Rows > 3) s3.store(out + 3 * stride);
}

/// Applies a along the middle axis of x, whose shape is (outer, a.cols(), inner).
void apply(const SmallFactor& a, Index outer, Index inner, const double* x, double* out) {
  for (Index o = 0; o < outer; ++o, x += a.cols() * inner, out += a.rows() * inner) {
    for (Index p = 0; p < inner; p += kStrip) {
      Index i = 0;
      for (; i + 4 <= a.rows(); i += 4) combine<4>(a, i, x + p, out + p, inner);
      if (a.rows() - i == 3) combine<3>(a, i, x + p, out + p, inner);
      if (a.rows() - i == 2) combine<2>(a, i, x + p, out + p, inner);
      if (a.rows() - i == 1) combine<1>(a, i, x + p, out + p, inner);
    }
  }
}

/// Eigen transposes entry by entry; this does it in registers.
void transpose(ConstMatrixView from, MatrixView to) {
  const Index rows = from.rows() / kPacketSize * kPacketSize;
  const Index cols = from.cols() / kPacketSize * kPacketSize;
  const Index from_stride = from.outerStride();
  const Index to_stride = to.outerStride();
  for (Index i = 0; i < rows; i += kPacketSize) {
    const double* source = from.data() + i;
    double* target = to.data() + i * to_stride;
    for (Index j = 0; j < cols; j += kPacketSize) {
      Eigen::internal::PacketBlock<Packet, kPacketSize> block;
      for (int k = 0; k < kPacketSize; ++k)
        block.packet[k] = Eigen::internal::ploadu<Packet>(source + (j + k) * from_stride);
      Eigen::internal::ptranspose(block);
      for (int k = 0; k < kPacketSize; ++k)
        Eigen::internal::pstoreu(target + k * to_stride + j, block.packet[k]);
    }
  }
  for (Index j = cols; j < from.cols(); ++j) {
    for (Index i = 0; i < rows; ++i) to(j, i) = from(i, j);
  }
  for (Index i = rows; i < from.rows(); ++i) {
    for (Index j = 0; j < from.cols(); ++j) to(j, i) = from(i, j);
  }
}

void multiply_piece(const SmallFactors& factors, Index largest, ConstMatrixView x, MatrixView out) {
  Matrix buffers(kWidth * largest, 2);
  for (Index first = 0; first < x.rows(); first += kWidth) {
    const Index used = std::min<Index>(kWidth, x.rows() - first);
    const Index width = used > kStrip ? kWidth : kStrip;
    double* tile = buffers.col(0).data();
    double* next = buffers.col(1).data();
    if (used == kWidth) {
      // The processor cannot follow this many columns by itself.
      const Index ahead = std::min<Index>(kWidth, x.rows() - first - kWidth);
      for (Index j = 0; j < x.cols(); ++j) {
        const double* source = x.col(j).data() + first;
        Packets<kWidth>::load(source).store(tile + j * kWidth);
        for (Index k = 7; k < kWidth; k += 8) Eigen::internal::prefetch(source + ahead + k);
      }
    } else {
      Matrix::Map(tile, width, x.cols()).setZero().topRows(used) = x.bottomRows(used);
    }
    Index outer = 1;
    Index inner = x.cols() * width;
    for (const SmallFactor& factor : factors) {
      inner /= factor.cols();
      apply(factor, outer, inner, tile, next);
      outer *= factor.rows();
      std::swap(tile, next);
    }
    transpose(Matrix::Map(tile, width, outer).topRows(used), out.middleCols(first, used));
  }
}

}  // namespace

void multiply_small_nt(const SmallFactors& factors, ConstMatrixView x, MatrixView out,
                       Execution& execution) {
  Index size = x.cols();
  Index largest = size;
  double flops = 0;
  for (const SmallFactor& factor : factors) {
    flops += 2 * real(x.rows() * size * factor.rows());
    size = size / factor.cols() * factor.rows();
    largest = std::max(largest, size);
  }
  const Index tiles = (x.rows() + kWidth - 1) / kWidth;
  const Index pieces = std::clamp<Index>(static_cast<Index>(flops / kFlopsPerPiece), 1, tiles);
  // These flops are quick ones, and a second core must first fetch the data.
  execution.for_each(pieces, flops / 2, [&](Index piece) {
    const Index first = piece * tiles / pieces * kWidth;
    const Index rows = std::min((piece + 1) * tiles / pieces * kWidth, x.rows()) - first;
    multiply_piece(factors, largest, x.middleRows(first, rows), out.middleCols(first, rows));
  });
}

}  // namespace regimes::surface
