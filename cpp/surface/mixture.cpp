#include "surface/mixture.hpp"

#include <algorithm>
#include <cmath>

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
  const auto row = [&](Index d) { return Vector::Map(&fourier_features(d, 0), size); };
  execution.for_ranges(points.rows(), kSurfaceRowsPerTask, 60 * real(values.sines.size()),
                       [&](Index first, Index end) {
                         Vector turns(size);
                         for (Index i = first; i < end; ++i) {
                           turns = row(points.cols());
                           for (Index d = 0; d < points.cols(); ++d) turns += points(i, d) * row(d);
                           cosine_and_sine(size, turns.data(), &values.cosines(i, 0),
                                           &values.sines(i, 0));
                         }
                       });
  return values;
}

Matrix regime_logits(ConstTableView weights, ConstTableView fixed, ConstTableView cosines,
                     Execution& execution) {
  Matrix logits = Matrix::Zero(fixed.rows(), weights.rows() + 1);
  execution.for_ranges(fixed.rows(), kSurfaceRowsPerTask, 8 * real(fixed.rows() * weights.size()),
                       [&](Index first, Index end) {
                         for (Index r = 0; r < weights.rows(); ++r) {
                           auto own = logits.col(r).segment(first, end - first);
                           const auto add = [&](const ConstTableView& features, Index offset) {
                             if (features.cols() == 0) return;
                             own.noalias() +=
                                 features.middleRows(first, end - first) *
                                 Vector::Map(weights.row(r).data() + offset, features.cols());
                           };
                           add(fixed, 0);
                           add(cosines, fixed.cols());
                         }
                       });
  return logits;
}

Shares::Shares(Matrix logits)
    : values(std::move(logits)), totals(values.cols()), purities(values.cols()) {
  const auto column = [&](Index r) {
    return Eigen::ArrayXd::Map(values.col(r).data(), values.rows());
  };
  Eigen::ArrayXd largest = column(0);
  for (Index r = 1; r < values.cols(); ++r) largest = largest.max(column(r));
  Eigen::ArrayXd sums = Eigen::ArrayXd::Zero(values.rows());
  for (Index r = 0; r < values.cols(); ++r) {
    column(r) = (column(r) - largest).max(kLeastLogShare).exp();
    sums += column(r);
  }
  for (Index r = 0; r < values.cols(); ++r) {
    column(r) /= sums;
    totals[r] = column(r).sum() + kTiny;
    purities[r] = column(r).square().sum() / totals[r];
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
    if (a_scales.col(j).isZero(0) || b_scales.col(j).isZero(0)) continue;
    const Matrix term = kernel_matrix(kernels[j], a, b, execution);
    for (Index c = 0; c < b.rows(); ++c) {
      total.col(c) += b_scales(c, j) * a_scales.col(j).cwiseProduct(term.col(c));
    }
  }
  return total;
}

}  // namespace regimes::surface
