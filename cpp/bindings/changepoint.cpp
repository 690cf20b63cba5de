#include <algorithm>

#include "bindings/bindings.hpp"
#include "changepoint/fused_lasso.hpp"
#include "changepoint/screening.hpp"
#include "changepoint/search.hpp"
#include "changepoint/segment_regression.hpp"
#include "changepoint/tesla.hpp"

namespace regimes::bindings {
namespace {

using namespace changepoint;

bool ascends(const Indices& values, Index first, Index last) {
  return values.size() >= 2 && values.front() == first && values.back() == last &&
         std::adjacent_find(values.begin(), values.end(), std::greater_equal<>()) == values.end();
}

bool lie_inside(Indices times, const Series& series) {
  times.insert(times.begin(), 0);
  times.push_back(series.times());
  return ascends(times, 0, series.times());
}

Indices checked_starts(const IndexArray& starts, ConstTableView x, ConstVectorView y) {
  require(x.rows() == y.size() && x.cols() > 0, "X needs a column, and a row for each y.");
  Indices result = to_indices(starts);
  require(ascends(result, 0, x.rows()), "starts must ascend from 0 to the number of rows.");
  return result;
}

/// Borrows the arrays of a `RegressionData`, which the caller keeps alive.
Series series_of(py::handle data) {
  const auto x = table_field(data, "design");
  const auto y = vector_field(data, "response");
  const auto weights = vector_field(data, "weights");
  const auto family = field<std::string>(data, "family");
  Series series{x,
                y,
                weights,
                vector_field(data, "trials"),
                vector_field(data, "offsets"),
                checked_starts(field<IndexArray>(data, "starts"), x, y),
                vector_field(data, "ticks"),
                field<bool>(data, "intercept"),
                family == "poisson"    ? Family::poisson
                : family == "binomial" ? Family::binomial
                                       : Family::gaussian};
  require(weights.size() == y.size() && series.offsets.size() == y.size() &&
              (series.trials.size() == y.size() || series.family != Family::binomial),
          "weights, offsets and trials need a value for each row.");
  require(series.ticks.size() == series.times(), "ticks needs a value for each time.");
  return series;
}

void check_segments(const Series& series, const Edges& edges, const Vector& predictor) {
  require(ascends(edges, 0, series.times()), "edges must ascend from 0 to the number of times.");
  require(predictor.size() == series.rows(), "predictor needs a value for each row.");
}

void check_graphs(const std::vector<Matrix>& graphs, Index segments, Index features) {
  require(count(graphs) <= 1 || count(graphs) == segments, "Give a graph for each segment.");
  for (const Matrix& graph : graphs) {
    require(graph.rows() == features && graph.cols() == features, "A graph must be p x p.");
  }
}

Penalties penalties_of(py::handle penalties) {
  return {field<double>(penalties, "sparsity"), field<double>(penalties, "strength"),
          field<double>(penalties, "threshold"), field<int>(penalties, "norm")};
}

FusedProblem fused_problem(ConstTableView x, ConstVectorView y, const IndexArray& starts,
                           ConstVectorView penalties) {
  FusedProblem problem{x, y, checked_starts(starts, x, y), penalties};
  require(penalties.size() == problem.times() - 1, "Give a penalty for each possible jump.");
  return problem;
}

void bind_fused_lassos(py::module_& module) {
  module.def("group_fused_lasso", [](ConstTableView x, ConstVectorView y, const IndexArray& starts,
                                     ConstVectorView penalties, const std::string& method,
                                     double tolerance, Index max_iterations, int threads) {
    const FusedProblem problem = fused_problem(x, y, starts, penalties);
    const FusedOptions options{method == "fista" ? FusedMethod::fista : FusedMethod::newton,
                               tolerance, max_iterations};
    FusedSolution solution = released(threads, [&](Execution& execution) {
      return group_fused_lasso(problem, options, execution);
    });
    return py::make_tuple(to_array(solution.steps.jumps), std::move(solution.steps.values),
                          solution.objective, solution.gap, solution.iterations);
  });

  module.def("largest_useful_penalty", [](ConstTableView x, ConstVectorView y,
                                          const IndexArray& starts, ConstVectorView penalties) {
    const FusedProblem problem = fused_problem(x, y, starts, penalties);
    return released(1, [&](Execution&) { return largest_useful_penalty(problem); });
  });

  module.def("solve_tesla",
             [](ConstTableView x, ConstVectorView y, ConstVectorView weights,
                const IndexArray& starts, double sparsity, double fusion, bool intercept,
                ConstMatrixView start, double tolerance, Index max_iterations) {
               const TeslaProblem problem{x,        y,      weights,  checked_starts(starts, x, y),
                                          sparsity, fusion, intercept};
               require(weights.size() == y.size() && start.rows() + 1 == count(problem.starts) &&
                           start.cols() == x.cols(),
                       "weights or start has the wrong shape.");
               TeslaSolution solution = released(1, [&](Execution& execution) {
                 return solve_tesla(problem, start, tolerance, max_iterations, execution);
               });
               return py::make_tuple(std::move(solution.coefficients), solution.converged);
             });
}

SearchOptions search_options(py::handle plan, const Series& series) {
  const auto scope = field<std::string>(plan, "scope");
  SearchOptions options{{field<double>(plan, "boundary_penalty"),
                         field<double>(plan, "slope_penalty"),
                         field<double>(plan, "feature_penalty"),
                         field<Index>(plan, "min_rows"),
                         static_cast<Kind>(std::clamp(field<int>(plan, "kinds"), 1, 3)),
                         {field<bool>(plan, "white"), field<double>(plan, "least_variance")}},
                        scope == "given"        ? Scope::given
                        : scope == "candidates" ? Scope::candidates
                        : scope == "proposals"  ? Scope::proposals
                                                : Scope::everywhere,
                        to_indices(field<IndexArray>(plan, "candidates")),
                        field<std::optional<Index>>(plan, "changes"),
                        to_indices(field<IndexArray>(plan, "feasible")),
                        field<std::optional<bool>>(plan, "trend"),
                        field<double>(plan, "resolution"),
                        field<bool>(plan, "profiles"),
                        field<Index>(plan, "max_rounds")};
  require(lie_inside(options.candidates, series) && lie_inside(options.feasible, series),
          "candidates must ascend inside the series.");
  require(options.changes.value_or(0) == count(options.feasible) &&
              options.criterion.min_rows > 0 && options.criterion.noise.least_variance > 0,
          "feasible, min_rows or least_variance is too small.");
  require(options.criterion.kinds != kBend || options.trend.value_or(false), "Bends need a trend.");
  return options;
}

/// Borrows the table of a `SharedColumns`.
Shared shared_of(py::handle columns, const Series& series) {
  Shared shared{table_field(columns, "table"), {}, field<double>(columns, "entry_penalty")};
  const Indices sizes = to_indices(field<IndexArray>(columns, "sizes"));
  const auto penalties = vector_field(columns, "penalties");
  require(penalties.size() == count(sizes), "Give a penalty for each group of columns.");
  Index first = 0;
  for (Index g = 0; g < count(sizes); first += sizes[g++]) {
    require(sizes[g] == 1 || sizes[g] == 2, "A group has one column or two.");
    shared.groups.push_back({first, sizes[g], penalties[g]});
  }
  require(first == shared.table.cols() && shared.table.rows() == series.rows(),
          "The shared columns do not suit their groups or the rows.");
  return shared;
}

/// The level's lines, and a coefficient for each shared column and then each of the series' own.
py::dict described(const Series& series, const Shared& shared, Segmentation& fit) {
  Indices times;
  Indices kinds;
  for (const Change& change : fit.changes) {
    times.push_back(change.time);
    kinds.push_back(change.kind);
  }
  std::vector<double> levels;
  std::vector<double> slopes;
  for (const Line& line : fit.lines) {
    levels.push_back(line.level);
    slopes.push_back(line.slope);
  }
  std::vector<double> coefficients(shared.table.cols() + series.x.cols(), 0.0);
  auto next = fit.shared.coefficients.begin();
  for (const Group& group : fit.shared.groups) {
    std::copy_n(next, group.size, coefficients.begin() + group.first);
    next += group.size;
  }
  return py::dict("times"_a = to_array(times), "kinds"_a = to_array(kinds), "trend"_a = fit.trend,
                  "levels"_a = to_array(levels), "slopes"_a = to_array(slopes),
                  "shared"_a = to_array(coefficients), "predictor"_a = std::move(fit.predictor));
}

void bind_search(py::module_& module) {
  module.def("feature_evidence", [](py::handle data, double threshold, int threads) {
    const Series series = series_of(data);
    return released(threads, [&](Execution& execution) {
      return feature_evidence(series, threshold, execution);
    });
  });

  module.def("search_boundaries", [](py::handle data, py::handle columns, py::handle plan,
                                     int threads) {
    const Series series = series_of(data);
    const Shared shared = shared_of(columns, series);
    const SearchOptions options = search_options(plan, series);
    SearchResult result = released(threads, [&](Execution& execution) {
      return search_boundaries(series, shared, options, execution);
    });
    py::list profiles;
    for (const Profile& profile : result.profiles) {
      profiles.append(py::make_tuple(to_array(profile.time_indices), to_array(profile.excess)));
    }
    Segmentation& fit = result.fit;
    Noise& noise = fit.noise;
    Vector outliers = Vector::Zero(series.rows());
    for (const auto& [row, size] : noise.outliers) outliers[row] = size;
    return py::dict(**described(series, shared, fit), "profiles"_a = profiles,
                    "drivers"_a = fit.drivers, "coefficients"_a = std::move(fit.coefficients),
                    "score"_a = fit.score, "evidence"_a = result.evidence,
                    "converged"_a = result.converged, "phi"_a = noise.arma.phi,
                    "share"_a = noise.arma.share, "dispersion"_a = noise.dispersion,
                    "precisions"_a = std::move(noise.weights), "outliers"_a = std::move(outliers),
                    "variance_edges"_a = to_array(noise.variance_edges));
  });

  module.def("decayed_sums", [](ConstVectorView ticks, ConstVectorView values, double phi) {
    require(ticks.size() == values.size(), "Give a value for each tick.");
    return decayed_sums(ticks, values, phi);
  });

  module.def("fit_level", [](py::handle data, py::handle columns, const IndexArray& time_array,
                             const IndexArray& kind_array, bool trend) {
    const Series series = series_of(data);
    const Shared shared = shared_of(columns, series);
    const Indices times = to_indices(time_array);
    const Indices kinds = to_indices(kind_array);
    require(lie_inside(times, series) && kinds.size() == times.size(),
            "Changes must ascend inside the series, each with a kind.");
    Changes changes;
    for (Index k = 0; k < count(times); ++k)
      changes.push_back(
          {times[k], static_cast<Kind>(std::clamp<Index>(kinds[k], 1, trend ? 3 : 1))});
    bool converged = true;
    Segmentation fit = released(1, [&](Execution& execution) {
      return Assessor{series, shared, Criterion(), execution}.plain(changes, trend, converged);
    });
    return py::dict(**described(series, shared, fit), "converged"_a = converged);
  });
}

void bind_second_stage(py::module_& module) {
  py::class_<SegmentRegressions>(module, "SegmentRegressions", py::module_local())
      .def(py::init([](py::handle data, const IndexArray& edge_array, const Vector& predictor,
                       Index folds, int threads) {
        const Series series = series_of(data);
        const Edges edges = to_indices(edge_array);
        check_segments(series, edges, predictor);
        require(folds > 0, "folds must be positive.");
        return released(threads, [&](Execution& execution) {
          return SegmentRegressions(series, edges, predictor, folds, execution);
        });
      }))
      .def("largest_sparsity", &SegmentRegressions::largest_sparsity)
      .def("correlations", &SegmentRegressions::correlations)
      .def("score_path",
           [](const SegmentRegressions& self, const std::vector<Matrix>& graphs,
              py::handle settings, const std::vector<double>& sparsities, int threads) {
             check_graphs(graphs, self.segments(), self.features());
             const Penalties penalties = penalties_of(settings);
             return released(threads, [&](Execution& execution) {
               return self.score_path(graphs, penalties, sparsities, execution);
             });
           });

  module.def("fit_segments",
             [](py::handle data, const IndexArray& edge_array, const Vector& predictor,
                const std::vector<Matrix>& graphs, py::handle settings, int threads) {
               const Series series = series_of(data);
               const Edges edges = to_indices(edge_array);
               check_segments(series, edges, predictor);
               check_graphs(graphs, count(edges) - 1, series.x.cols() - series.intercept);
               const Penalties penalties = penalties_of(settings);
               SegmentFits fits = released(threads, [&](Execution& execution) {
                 return fit_segments(series, edges, predictor, graphs, penalties, execution);
               });
               return py::make_tuple(std::move(fits.coefficients), fits.converged);
             });
}

}  // namespace

void bind_changepoint(py::module_& module) {
  bind_fused_lassos(module);
  bind_search(module);
  bind_second_stage(module);
}

}  // namespace regimes::bindings
