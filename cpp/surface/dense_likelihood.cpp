#include "support/blocked.hpp"
#include "support/linalg.hpp"
#include "surface/likelihood.hpp"
#include "surface/pair_block.hpp"

namespace regimes::surface {
namespace {

class DenseLikelihood final : public Likelihood {
 public:
  DenseLikelihood(ConstTableView points, Execution& execution)
      : inputs_(points.cols()), gram_(points, execution) {}

  Index rows() const override { return gram_.size(); }
  Index inputs() const override { return inputs_; }

  double evaluate(const Mixture& mixture, MixtureGradient& gradient,
                  Execution& execution) const override {
    std::vector<Matrix> correlations;
    Matrix covariance = mixture.noise.asDiagonal();
    for (Index j = 0; j < mixture.terms(); ++j) {
      correlations.push_back(gram_.matrix(mixture.kernels[j], execution));
      const auto a = mixture.scales.col(j);
      for (Index c = 0; c < rows(); ++c)
        covariance.col(c) += a[c] * a.cwiseProduct(correlations[j].col(c));
    }
    if (!blocked_cholesky(covariance, execution)) return -kInfinity;
    Vector alpha = mixture.residuals;
    solve_cholesky(covariance, alpha);
    const double value =
        -(mixture.residuals.dot(alpha) + cholesky_logdet(covariance) + real(rows()) * kLogTwoPi) /
        2;

    // The derivative in the covariance is (alpha alpha' - inverse) / 2.
    Matrix adjoint = inverse_from_cholesky(covariance, execution);
    for (Index c = 0; c < rows(); ++c) adjoint.col(c) = (alpha[c] * alpha - adjoint.col(c)) / 2;
    gradient.noise() += adjoint.diagonal();
    gradient.residuals() -= alpha;
    for (Index j = 0; j < mixture.terms(); ++j) {
      const auto a = mixture.scales.col(j);
      for (Index c = 0; c < rows(); ++c) {
        auto column = correlations[j].col(c);
        gradient.scales(j)[c] += 2 * adjoint.col(c).cwiseProduct(a).dot(column);
        column = a[c] * adjoint.col(c).cwiseProduct(a);
      }
      gram_.backpropagate(mixture.kernels[j], correlations[j], gradient.kernels, execution);
    }
    return value;
  }

 private:
  Index inputs_;
  KernelGram gram_;
};

}  // namespace

std::unique_ptr<Likelihood> make_dense_likelihood(ConstTableView points, Execution& execution) {
  return std::make_unique<DenseLikelihood>(points, execution);
}

}  // namespace regimes::surface
