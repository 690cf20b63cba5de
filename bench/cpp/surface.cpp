#include "roofline.hpp"
#include "surface/backends/vecchia.hpp"
#include "surface/bounds.hpp"
#include "surface/grid_system.hpp"
#include "surface/marginal_score.hpp"

namespace regimes::bench {
namespace {

using namespace surface;

Factor rough_correlation(Index n) {
  return Factor::toeplitz((-Vector::LinSpaced(n, 0, 10)).array().exp().matrix());
}

void kronecker_product(benchmark::State& state) {
  const Index size = state.range(0);
  const Kronecker factors(state.range(1), Factor(normals(size, size)));
  const Table v = normals(kron_cols(factors), 1);
  Matrix out(v.rows(), 1);
  measure(state, [&](Execution& execution) {
    kron_multiply(factors, v, Matrix::Map(out.data(), out.rows(), 1), execution);
    return Work{2 * real(v.size() * size * count(factors)), 16 * real(v.size())};
  });
}
BENCHMARK(kronecker_product)
    ->Args({1000, 2})
    ->Args({100, 3})
    ->Args({8, 6})
    ->Args({4, 9})
    ->Unit(benchmark::kMillisecond);

void toeplitz_product(benchmark::State& state) {
  const Index n = state.range(0);
  const Index columns = 64;
  const Kronecker factors{rough_correlation(n)};
  const Table v = normals(n, columns);
  measure(state, [&](Execution& execution) {
    benchmark::DoNotOptimize(kron_multiply(factors, v, execution).data());
    return Work{10 * real(v.size()) * std::log2(2 * real(n)), 16 * real(v.size())};
  });
}
BENCHMARK(toeplitz_product)->Arg(4096)->Unit(benchmark::kMillisecond);

void kronecker_cg(benchmark::State& state) {
  const Index side = 150;
  const Index n = side * side;
  const Index columns = state.range(0);
  const auto placement =
      std::make_shared<Placement>(Placement{RowTable(n, 1), Table::Ones(n, 1), n});
  placement->cells.col(0).setLinSpaced(0, n - 1);
  const Kronecker term(2, rough_correlation(side));
  const GridSystem system{{term, term}, placement, normals(n, 2).cwiseAbs(), Vector::Ones(n)};
  const Table b = normals(n, columns);
  measure(state, [&](Execution& execution) {
    const auto unchanged = [](const Table& x) { return x; };
    const double steps =
        real(conjugate_gradients(system, unchanged, b, 1e-14, 40, execution).iterations);
    return Work{steps * real(8 * side * b.size()), steps * real(8 * 20 * b.size())};
  });
}
BENCHMARK(kronecker_cg)->Arg(1)->Arg(8)->Unit(benchmark::kMillisecond);

void log_determinant_bound(benchmark::State& state, Bound bound) {
  const Index n = state.range(0);
  const Index window = 80;
  const Vector spectrum = (-Vector::LinSpaced(n, 0, 20)).array().exp();
  const std::vector<Vector> spectra{spectrum, spectrum.cwiseAbs2()};
  // Two flops for each pair tried, and about 30 for a logarithm.
  const Index tried = bound == Bound::exact ? n / 2 : bound == Bound::greedy ? window : 1;
  measure(state, [&](Execution& execution) {
    benchmark::DoNotOptimize(bound_logdet(spectra, 0.01, bound, window, execution).value);
    return Work{real(n * (2 * tried + 30)), 32 * real(n)};
  });
}
BENCHMARK_CAPTURE(log_determinant_bound, middle, Bound::middle)
    ->Arg(1'000'000)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(log_determinant_bound, greedy, Bound::greedy)
    ->Arg(1'000'000)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(log_determinant_bound, exact, Bound::exact)
    ->Arg(20'000)
    ->Unit(benchmark::kMillisecond);
BENCHMARK_CAPTURE(log_determinant_bound, fiedler, Bound::fiedler)
    ->Arg(1'000'000)
    ->Unit(benchmark::kMillisecond);

/// Two spectral mixtures on 49 sites by 650 times, with the gradient.
void neighbor_likelihood(benchmark::State& state) {
  const Index sites = 49;
  const Index n = sites * 650;
  const Index size = state.range(0) + 1;
  const Matrix places = normals(sites, 2);
  Table points(n, 3);
  RowTable sets(n, size);
  for (Index i = 0; i < n; ++i) {
    points.row(i) << places.row(i % sites), real(i / sites) / 650;
    for (Index k = 0; k < size; ++k) {
      sets(i, size - 1 - k) =
          static_cast<std::int32_t>(std::max<Index>(i - k % 4 - k / 4 * sites, -1));
    }
  }
  Kernel kernel;
  for (Index d = 0; d < 3; ++d) kernel.push_back({Shape::spectral, 0.3 * normals(9, 1), 9 * d});
  Mixture mixture;
  mixture.kernels = {kernel, kernel};
  mixture.scales = normals(n, 2);
  mixture.noise = Vector::Ones(n);
  mixture.residuals = normals(n, 1);
  const VecchiaBackend backend(points, sets, 1);
  const auto evaluate = [&](Execution& execution) {
    MixtureGradient gradient(n, 2, 27);
    benchmark::DoNotOptimize(backend.log_likelihood(mixture, gradient, execution));
  };
  Execution setup;
  evaluate(setup);  // the first call tabulates the distances
  measure(state, [&](Execution& execution) {
    evaluate(execution);
    // A Cholesky factor, and for each pair and term about 24 flops and an index for each input.
    const double pairs = real(n * size * (size - 1) / 2);
    return Work{real(n * size * size * size) / 3 + 48 * pairs, 6 * pairs};
  });
}
BENCHMARK(neighbor_likelihood)->Arg(20)->Unit(benchmark::kMillisecond);

/// Two regimes on the same rows, with the gradient.
void marginal_score(benchmark::State& state) {
  const Index sites = 49;
  const Index n = sites * 650;
  const Index width = state.range(0);
  Indices groups(n);
  for (Index i = 0; i < n; ++i) groups[i] = i / 650;
  const MarginalScore score(normals(n, width), normals(n, 1), groups, 2);
  const Vector theta = 0.2 * normals(score.size(), 1);
  const MarginalScore::Penalty penalty{{theta, Vector::Ones(score.size())}};
  measure(state, [&](Execution&) {
    Vector gradient;
    benchmark::DoNotOptimize(score.evaluate(theta, penalty, gradient));
    return Work{4 * real(n * width), 16 * real(n * width)};
  });
}
BENCHMARK(marginal_score)->Arg(76)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace regimes::bench
