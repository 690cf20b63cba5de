#include "surface/mixture.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/trigonometry.hpp"

namespace regimes::surface {
namespace {

constexpr Index kSurfaceRowsPerTask = 2048;
/// A regime's share stops falling here, short of where its square would turn subnormal.
constexpr double kLeastLogShare = -60;

}  // namespace

FourierValues fourier_values(const Table& fourier_features, ConstTableView points,
                             Execution& execution) {
  const Index size = fourier_features.cols();
  FourierValues values{Table(points.rows(), size), Table(points.rows(), size)};
  if (size == 0) return values;
  const auto row = [&](Index d) { return ConstSlice(fourier_features.row(d)); };
  execution.for_ranges(points.rows(), kSurfaceRowsPerTask, 60 * real(values.sines.size()),
                       [&](Index first, Index end) {
                         Vector turns(size);
                         for (Index i = first; i < end; ++i) {
                           set_scaled(turns, 1, row(points.cols()));
                           for (Index d = 0; d < points.cols(); ++d)
                             add_scaled(turns, points(i, d), row(d));
                           cosine_and_sine(size, turns.data(), &values.cosines(i, 0),
                                           &values.sines(i, 0));
                         }
                       });
  return values;
}

Matrix regime_logits(ConstTableView weights, ConstTableView fixed, ConstTableView cosines,
                     Execution& execution) {
  Matrix logits = Matrix::Zero(fixed.rows(), weights.rows() + 1);
  execution.for_ranges(
      fixed.rows(), kSurfaceRowsPerTask, 8 * real(fixed.rows() * weights.size()),
      [&](Index first, Index end) {
        for (Index r = 0; r < weights.rows(); ++r) {
          const Slice own(&logits(first, r), end - first);
          const ConstSlice all = weights.row(r);
          add_row_dots(own, 1, fixed.middleRows(first, own.size), all.head(fixed.cols()));
          if (cosines.cols() == 0) continue;
          add_row_dots(own, 1, cosines.middleRows(first, own.size), all.tail(cosines.cols()));
        }
      });
  return logits;
}

Shares::Shares(Matrix logits)
    : values(std::move(logits)), totals(values.cols()), purities(values.cols()) {
  Vector largest = values.col(0);
  for (Index r = 1; r < values.cols(); ++r) set_larger(largest, largest, values.col(r));
  Vector sums = Vector::Zero(values.rows());
  for (Index r = 0; r < values.cols(); ++r) {
    const Slice column = values.col(r);
    add_scaled(column, -1, largest);
    set_exponentials(column, 1, column, kLeastLogShare);
    add_scaled(sums, 1, column);
  }
  for (Index r = 0; r < values.cols(); ++r) {
    const Slice column = values.col(r);
    set_quotient(column, column, sums);
    totals[r] = sum_of(column) + kTiny;
    purities[r] = squared_norm(column) / totals[r];
  }
}

Mixture mix(const Parameters& parameters, const Shares& shares, ConstVectorView y) {
  const Index terms = parameters.terms();
  Mixture mixture{parameters.kernels,
                  parameters.means,
                  Vector(terms),
                  Matrix::Zero(y.size(), terms),
                  Matrix(y.size(), terms),
                  Vector::Constant(y.size(), kLeastNoise),
                  y};
  for (Index r = 0; r < parameters.regimes(); ++r) {
    const auto own = shares.values.col(r);
    mixture.noise += std::exp(parameters.log_noises[r % parameters.log_noises.size()]) * own;
    for (Index j = 0; j < terms; ++j) mixture.loads.col(j) += parameters.loadings(r, j) * own;
  }
  for (Index j = 0; j < terms; ++j) {
    mixture.sds[j] = std::exp(parameters.log_sds[j]);
    mixture.scales.col(j) = mixture.sds[j] * mixture.loads.col(j);
    mixture.residuals -= parameters.means[j] * mixture.loads.col(j);
  }
  return mixture;
}

Matrix mixture_covariance(const std::vector<Kernel>& kernels, ConstTableView a,
                          ConstMatrixView a_scales, ConstTableView b, ConstMatrixView b_scales,
                          Execution& execution) {
  Matrix total = Matrix::Zero(a.rows(), b.rows());
  for (Index j = 0; j < count(kernels); ++j) {
    if (count_nonzero(a_scales.col(j)) == 0 || count_nonzero(b_scales.col(j)) == 0) continue;
    const Matrix term = kernel_matrix(kernels[j], a, b, execution);
    for (Index c = 0; c < b.rows(); ++c) {
      add_product(total.col(c), b_scales(c, j), a_scales.col(j), term.col(c));
    }
  }
  return total;
}

}  // namespace regimes::surface
