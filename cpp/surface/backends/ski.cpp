#include "surface/backends/ski.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "surface/backends/global_posterior.hpp"

namespace regimes::surface {
namespace {

/// Relative residuals. Means are reported, while draws and probes have Monte Carlo error anyway.
constexpr double kMeanTolerance = 1e-7;
constexpr double kDrawTolerance = 1e-2;
constexpr double kProbeTolerance = 1e-3;
constexpr Index kMaxSolverSteps = 3000;
/// Quadrature converges twice as fast as the solver, and its cost is cubic in the steps.
constexpr Index kMostLanczosSteps = 600;
constexpr Index kCheckedColumns = 4;

/// e_1' log(T) e_1, for the Lanczos matrix T of one run of conjugate gradients.
double lanczos_log(const std::vector<double>& steps, const std::vector<double>& updates) {
  const Index n = std::min(count(steps), kMostLanczosSteps);
  Matrix tridiagonal = Matrix::Zero(n, n);
  for (Index k = 0; k < n; ++k) {
    tridiagonal(k, k) = 1 / steps[k] + (k > 0 ? updates[k - 1] / steps[k - 1] : 0);
    if (k > 0) tridiagonal(k, k - 1) = std::sqrt(updates[k - 1]) / steps[k - 1];
  }
  const Spectrum spectrum = symmetric_spectrum(tridiagonal);
  double sum = 0;
  for (Index k = 0; k < n; ++k)
    sum += square(spectrum.vectors(0, k)) * std::log(spectrum.values[k]);
  return sum;
}

class GridPosterior final : public GlobalPosterior {
 public:
  GridPosterior(const VecchiaBackend& vecchia, const std::shared_ptr<const Mixture>& mixture,
                const Grid& grid, Execution& execution)
      : GlobalPosterior(vecchia.points(), mixture, grid),
        system_(grid.system(*mixture, execution)),
        factor_{vecchia.terms(*mixture, execution).conditionals} {}

  Locality locality() const override { return Locality::variances; }

  Table solve(ConstTableView values, Execution& execution) const override {
    return run_solver(values, values.cols() == 1 ? kMeanTolerance : kDrawTolerance, execution).x;
  }

  /// The Vecchia factor's log-determinant, corrected by stochastic Lanczos quadrature.
  LogLikelihood log_likelihood(ConstTableView signs, Execution& execution) const override {
    const Index n = mixture_->rows();
    const Index probes = signs.cols();
    const Solutions solved = run_solver(factor_.colour(signs), kProbeTolerance, execution);
    Vector corrections(probes);
    for (Index c = 0; c < probes; ++c)
      corrections[c] = real(n) * lanczos_log(solved.steps[c], solved.updates[c]);
    const double correction = mean_of(corrections);
    const double logdet = correction + sum_of_logs(factor_.rows.variances);
    double squares = 0;
    for (Index c = 0; c < probes; ++c) squares += square(corrections[c] - correction);
    const double quadratic = dot(mixture_->residuals, solved_residuals(execution));
    return {gaussian_log_density(quadratic, logdet, n),
            std::sqrt(squares / real(probes * (probes - 1))) / 2};
  }

  double interpolation_error(Execution& execution) const override {
    const Index n = mixture_->rows();
    const Index columns = std::min(kCheckedColumns, n);
    const Matrix exact =
        with_rows(*mixture_, {points_, mixture_->loads, {}}, 0, columns, execution);
    const Table interpolated = system_.multiply(identity(n, columns), execution);
    const Vector signals = squared_row_norms(mixture_->scales);
    double error = 0;
    double variance = 0;
    for (Index i = 0; i < n; ++i) {
      variance = std::max(variance, signals[i] + mixture_->noise[i]);
      for (Index c = 0; c < columns; ++c) {
        error = std::max(
            error, std::abs(interpolated(i, c) - exact(i, c) - (i == c ? mixture_->noise[i] : 0)));
      }
    }
    return error / variance;
  }

 private:
  Solutions run_solver(ConstTableView values, double tolerance, Execution& execution) const {
    const Preconditioner preconditioner = [this](const Table& x) {
      return factor_.precondition(x);
    };
    Solutions solved =
        conjugate_gradients(system_, preconditioner, values, tolerance, kMaxSolverSteps, execution);
    if (!solved.converged) unconverged_residual_ = solved.residual;
    return solved;
  }

  GridSystem system_;
  VecchiaFactor factor_;
};

}  // namespace

std::unique_ptr<Posterior> SkiBackend::posterior(std::shared_ptr<const Mixture> mixture,
                                                 Execution& execution) const {
  require(vecchia_.conditions_every_row(),
          "The preconditioner needs each row's earlier neighbours.");
  return std::make_unique<GridPosterior>(vecchia_, mixture, grid_, execution);
}

}  // namespace regimes::surface
