// The change surface's back ends and their posteriors.

#include <algorithm>

#include "bindings/surface.hpp"
#include "surface/backends/dense.hpp"
#include "surface/backends/ski.hpp"

namespace regimes::bindings {
namespace {

using namespace surface;

using SharedMixture = std::shared_ptr<Mixture>;
using SharedVecchia = std::shared_ptr<VecchiaBackend>;

Grid grid_of(py::handle description, const Table& rows) {
  Grid grid;
  Index size = 1;
  Index inputs = 0;
  for (const py::handle each : description.attr("axes")) {
    const Axis axis{field<Indices>(each, "inputs"),
                    field<Table>(each, "points"),
                    field<bool>(each, "even"),
                    {}};
    require(axis.points.size() > 0 && axis.points.cols() == count(axis.inputs) &&
                has_finite_sum(axis.points.transpose()),
            "An axis needs points for its inputs.");
    for (const Index d : axis.inputs) require(d >= 0 && d < rows.cols(), "An axis names no input.");
    size *= axis.size();
    inputs += count(axis.inputs);
    grid.axes.push_back(axis);
  }
  require(inputs == rows.cols(), "A grid needs an axis for each input.");
  grid.placement = std::make_shared<Placement>(
      Placement{field<RowTable>(description, "cells"), field<Table>(description, "weights"), size});
  const RowTable& cells = grid.placement->cells;
  const Table& weights = grid.placement->weights;
  require(cells.size() > 0 && cells.rows() == rows.rows() &&
              *std::min_element(cells.data(), cells.data() + cells.size()) >= 0 &&
              names_rows(cells, size) && cells.rows() == weights.rows() &&
              cells.cols() == weights.cols(),
          "The rows' cells are not on the grid.");
  return grid;
}

/// `neighbors` is None, or what `condition` returned for these targets.
Targets targets_of(const Posterior& posterior, py::handle targets, py::handle neighbors) {
  Targets result{field<Table>(targets, "points"), field<Matrix>(targets, "loads"), {}};
  require(result.points.cols() == posterior.inputs() && result.loads.rows() == result.size() &&
              result.loads.cols() == posterior.mixture().terms() &&
              has_finite_sum(result.points.transpose()),
          "The targets are not finite, or belong to another model.");
  if (neighbors.is_none()) return result;
  const Conditionals& local = result.local.emplace(
      Conditionals{field<RowTable>(neighbors, "neighbors"), field<Table>(neighbors, "weights"),
                   field<Vector>(neighbors, "variances")});
  require(local.neighbors.rows() == result.size() && local.weights.rows() == result.size() &&
              local.variances.size() == result.size() &&
              local.weights.cols() == local.neighbors.cols() &&
              names_rows(local.neighbors, posterior.mixture().rows()),
          "The neighbours are not the targets'.");
  return result;
}

void check_rows(const Posterior& posterior, const ConstTableView& values) {
  require(values.rows() == posterior.mixture().rows(),
          "The values need a row for each of the data's.");
}

void check_alike(const Mixture& own, const Mixture* other) {
  require(other && other->rows() == own.rows() && other->terms() == own.terms() &&
              other->kernels[0].size() == own.kernels[0].size(),
          "A nearby mixture belongs to another model.");
}

void bind_posterior(py::module_& module) {
  const auto of_targets = [](auto method) {
    return [method](const Posterior& self, py::handle targets, py::handle neighbors, int threads) {
      const Targets own = targets_of(self, targets, neighbors);
      return released(threads,
                      [&](Execution& execution) { return (self.*method)(own, execution); });
    };
  };
  const py::class_<Perturbations> perturbations_class(module, "Perturbations", py::module_local());

  py::class_<Posterior>(module, "Posterior", py::module_local())
      .def("locality",
           [](const Posterior& self) {
             return self.locality() == Locality::all    ? "all"
                    : self.locality() == Locality::none ? "none"
                                                        : "variances";
           })
      .def("mean", of_targets(&Posterior::mean))
      .def("variance", of_targets(&Posterior::variance))
      .def("covariance", of_targets(&Posterior::covariance))
      .def("solve",
           [](const Posterior& self, ConstTableView values, int threads) {
             check_rows(self, values);
             return released(threads,
                             [&](Execution& execution) { return self.solve(values, execution); });
           })
      .def("project",
           [](const Posterior& self, py::handle targets, py::handle neighbors,
              ConstTableView solved, int threads) {
             const Targets own = targets_of(self, targets, neighbors);
             check_rows(self, solved);
             return released(threads, [&](Execution& execution) {
               return self.project(own, solved, execution);
             });
           })
      .def("perturb",
           [](const Posterior& self, const std::vector<SharedMixture>& nearby, int threads) {
             for (const SharedMixture& each : nearby) check_alike(self.mixture(), each.get());
             return released(threads, [&](Execution& execution) {
               return self.perturb({nearby.begin(), nearby.end()}, execution);
             });
           })
      .def("total",
           [](const Posterior& self, const Matrix& loads, const std::vector<SharedMixture>& nearby,
              int threads) {
             for (const SharedMixture& each : nearby) check_alike(self.mixture(), each.get());
             require(
                 loads.rows() == self.mixture().rows() && loads.cols() == self.mixture().terms(),
                 "Give a load for each row and function.");
             std::optional<Total> total = released(threads, [&](Execution& execution) {
               return self.total(loads, {{nearby.begin(), nearby.end()}, {}}, execution);
             });
             require(total.has_value(), "This posterior does not solve with all rows.");
             return py::make_tuple(total->variance, std::move(total->shifts));
           })
      .def("mean_shifts",
           [](const Posterior& self, py::handle targets, py::handle neighbors,
              const Perturbations& perturbations, int threads) {
             const Targets own = targets_of(self, targets, neighbors);
             for (const auto& each : perturbations.nearby) check_alike(self.mixture(), each.get());
             if (self.locality() != Locality::all) check_rows(self, perturbations.solved);
             return released(threads, [&](Execution& execution) {
               return self.mean_shifts(own, perturbations, execution);
             });
           })
      .def("log_likelihood",
           [](const Posterior& self, ConstTableView signs, int threads) {
             check_rows(self, signs);
             require(signs.cols() > 1, "Monte Carlo needs two probes.");
             const LogLikelihood result = released(threads, [&](Execution& execution) {
               return self.log_likelihood(signs, execution);
             });
             return py::make_tuple(result.value, result.standard_error);
           })
      .def("interpolation_error",
           [](const Posterior& self, int threads) {
             return released(threads, [&](Execution& execution) {
               return self.interpolation_error(execution);
             });
           })
      .def("take_unconverged_residual", &Posterior::take_unconverged_residual);
}

void bind_backends(py::module_& module) {
  py::class_<Backend, std::shared_ptr<Backend>>(module, "Backend", py::module_local())
      .def(
          "posterior",
          [](const Backend& self, const SharedMixture& mixture, int threads) {
            check_points(*mixture, self.points());
            return released(
                threads, [&](Execution& execution) { return self.posterior(mixture, execution); });
          },
          py::arg().none(false), py::arg());

  py::class_<VecchiaBackend, Backend, SharedVecchia>(module, "VecchiaBackend", py::module_local())
      .def(py::init<Table, ConstRowTableView, double>())
      .def("innovations", [](const VecchiaBackend& self, const Mixture& mixture, int threads) {
        check_points(mixture, self.points());
        return released(threads, [&](Execution& execution) {
          return self.terms(mixture, execution).innovations;
        });
      });

  py::class_<KroneckerBackend, Backend, std::shared_ptr<KroneckerBackend>>(
      module, "KroneckerBackend", py::module_local())
      .def(py::init([](py::handle grid, const VecchiaBackend& vecchia, Index largest_rank) {
        Grid own = grid_of(grid, vecchia.points());
        require(own.placement->cells.cols() == 1, "Each row must be one cell.");
        return std::make_shared<KroneckerBackend>(std::move(own), vecchia, largest_rank);
      }))
      .def("rank", [](const KroneckerBackend& self, const Mixture& mixture) {
        check_points(mixture, self.points());
        return released(1, [&](Execution& execution) { return self.rank(mixture, execution); });
      });

  module.def("dense_backend", [](const Table& points, py::handle grid) {
    return make_dense_backend(points,
                              grid.is_none() ? std::nullopt : std::optional(grid_of(grid, points)));
  });
  module.def("ski_backend",
             [](py::handle grid, const VecchiaBackend& vecchia) -> std::shared_ptr<Backend> {
               return std::make_shared<SkiBackend>(grid_of(grid, vecchia.points()), vecchia);
             });
  module.def("bound_backend",
             [](py::handle grid, const VecchiaBackend& vecchia, const std::string& bound,
                Index window) -> std::shared_ptr<Backend> {
               require(window >= 0, "window must not be negative.");
               return std::make_shared<BoundBackend>(grid_of(grid, vecchia.points()), vecchia,
                                                     bound_named(bound), window);
             });
}

}  // namespace

void bind_surface_backends(py::module_& module) {
  bind_posterior(module);
  bind_backends(module);
  module.def("condition",
             [](const Mixture& mixture, ConstTableView points, ConstTableView targets,
                const Matrix& scales, ConstRowTableView candidates, Index size, int threads) {
               check_points(mixture, points);
               require(points.size() > 0 && scales.cols() == mixture.terms() &&
                           targets.cols() == points.cols() && scales.rows() == targets.rows() &&
                           candidates.rows() == targets.rows() && size > 0 &&
                           names_rows(candidates, points.rows()),
                       "The points, targets and candidates do not agree.");
               Conditionals result = released(threads, [&](Execution& execution) {
                 return condition(mixture, points, targets, scales, candidates, size, execution);
               });
               return py::make_tuple(std::move(result.neighbors), std::move(result.weights),
                                     std::move(result.variances));
             });
}

}  // namespace regimes::bindings
