#include <algorithm>

#include "support/linalg.hpp"
#include "surface/backends/ski.hpp"

namespace regimes::surface {
namespace {

constexpr double kTolerance = 1e-7;
constexpr Index kMaxIterations = 3000;

/// One term's eigenvalues as the paper takes them: the grid's n largest, times n over its size,
/// times the squared scales in the same order.
class ScaledSpectrum {
 public:
  ScaledSpectrum(const std::vector<Matrix>& factors, const Vector& scales)
      : scales_(scales),
        by_scale_(descending_order(entrywise(scales, scales))),
        products_(Vector::Ones(1)) {
    for (const Matrix& factor : factors) {
      axes_.push_back(symmetric_spectrum(factor));
      set_clamped(axes_.back().values, axes_.back().values, 1e-30, kInfinity);
      products_ = kron(products_, axes_.back().values);
    }
    products_ *= real(scales.size()) / real(products_.size());
    by_product_ = descending_order(products_);
    by_product_.resize(std::min(by_product_.size(), by_scale_.size()));
  }

  Vector values() const {
    Vector result = Vector::Zero(scales_.size());
    for (Index k = 0; k < count(by_product_); ++k)
      result[k] = products_[by_product_[k]] * square(scales_[by_scale_[k]]);
    return result;
  }

  /// Carries derivatives in the eigenvalues to the scales, and returns those in each factor.
  std::vector<Matrix> backpropagate(const Vector& adjoint, Vector& on_scales) const {
    std::vector<Vector> on_axes;
    for (const Spectrum& axis : axes_) on_axes.push_back(Vector::Zero(axis.values.size()));
    for (Index k = 0; k < count(by_product_); ++k) {
      const double scale = scales_[by_scale_[k]];
      const double through = adjoint[k] * products_[by_product_[k]] * scale;
      on_scales[by_scale_[k]] += 2 * through;
      for (Index f = count(axes_) - 1, cell = by_product_[k]; f >= 0; cell /= on_axes[f--].size()) {
        const Index i = cell % on_axes[f].size();
        on_axes[f][i] += through * scale / axes_[f].values[i];
      }
    }
    std::vector<Matrix> on_factors;
    for (Index f = 0; f < count(axes_); ++f) {
      on_factors.push_back(
          product_nt(scaled_columns(axes_[f].vectors, on_axes[f]), axes_[f].vectors));
    }
    return on_factors;
  }

 private:
  Vector scales_;
  Indices by_scale_, by_product_;
  Vector products_;
  std::vector<Spectrum> axes_;
};

/// Adds the derivative of v' kron(factors) v / 2 in factor f.
void add_quadratic(Kronecker factors, Index f, const Table& v, Matrix& adjoint,
                   Execution& execution) {
  const Index n = factors[f].rows();
  const Index inner = kron_rows({factors.begin() + f + 1, factors.end()});
  factors[f] = Factor(identity(n, n));
  const Matrix others = kron_multiply(factors, v, execution);
  for (Index at = 0; at < v.size(); at += inner * n) {
    multiply_tn(Matrix::Map(v.data() + at, inner, n), Matrix::Map(others.data() + at, inner, n),
                adjoint, 0.5, 1);
  }
}

}  // namespace

double BoundBackend::log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                                    Execution& execution) const {
  GridSystem system{{}, grid_.placement, mixture.scales, mixture.noise};
  std::vector<ScaledSpectrum> spectra;
  std::vector<Vector> eigenvalues;
  for (Index j = 0; j < mixture.terms(); ++j) {
    std::vector<Matrix> factors;
    for (const Axis& axis : grid_.axes)
      factors.push_back(axis.gram(execution).matrix(axis.part_of(mixture.kernels[j]), execution));
    Kronecker& term = system.terms.emplace_back();
    for (const Matrix& factor : factors)
      term.push_back(
          Factor::copying(Table::Map(factor.data(), factor.cols(), factor.rows()), execution));
    eigenvalues.push_back(spectra.emplace_back(factors, mixture.scales.col(j)).values());
  }
  const Solutions solved =
      conjugate_gradients(system, low_rank_preconditioner(system, execution), mixture.residuals,
                          kTolerance, kMaxIterations, execution);
  if (!solved.converged) return -kInfinity;
  const Vector alpha = solved.x.col(0);
  const LogDeterminant logdet =
      bound_logdet(eigenvalues, mean_of(mixture.noise), bound_, window_, execution);

  gradient.residuals() -= alpha;
  for (Index i = 0; i < rows(); ++i)
    gradient.noise()[i] += (square(alpha[i]) - logdet.by_noise / real(rows())) / 2;
  for (Index j = 0; j < mixture.terms(); ++j) {
    const Table v = grid_.placement->scatter(entrywise(alpha, mixture.scales.col(j)));
    Vector on_scales =
        entrywise(alpha, grid_.placement->gather(kron_multiply(system.terms[j], v, execution)));
    std::vector<Matrix> on_factors =
        spectra[j].backpropagate(-0.5 * logdet.by_eigenvalue[j], on_scales);
    gradient.scales(j) += on_scales;
    for (Index f = 0; f < count(grid_.axes); ++f) {
      add_quadratic(system.terms[j], f, v, on_factors[f], execution);
      const Axis& axis = grid_.axes[f];
      axis.gram(execution).backpropagate(axis.part_of(mixture.kernels[j]), on_factors[f],
                                         gradient.kernels, execution);
    }
  }
  return gaussian_log_density(dot(mixture.residuals, alpha), logdet.value, rows());
}

}  // namespace regimes::surface
