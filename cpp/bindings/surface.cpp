#include "bindings/surface.hpp"

#include <map>

#include "surface/marginal_score.hpp"
#include "surface/objective.hpp"
#include "surface/random_features.hpp"

namespace regimes::bindings {
namespace {

using namespace surface;

/// For each input, the name of its shape and its parameters.
using KernelArgument = std::vector<std::pair<std::string, Vector>>;

Kernel kernel_of(const KernelArgument& argument, Index inputs) {
  static const std::map<std::string, Shape> shapes{
      {"rbf", Shape::rbf},           {"matern12", Shape::matern12}, {"matern32", Shape::matern32},
      {"matern52", Shape::matern52}, {"periodic", Shape::periodic}, {"spectral", Shape::spectral}};
  require(count(argument) == inputs, "A kernel needs a part for each input.");
  Kernel kernel;
  for (const auto& [name, parameters] : argument) {
    require(shapes.count(name) == 1, "There is no kernel of that shape.");
    const Shape shape = shapes.at(name);
    const Index size = parameters.size();
    require(shape == Shape::spectral ? size > 0 && size % 3 == 0
                                     : size == (shape == Shape::periodic ? 2 : 1),
            "A kernel has the wrong number of parameters.");
    kernel.push_back({shape, parameters});
  }
  return kernel;
}

std::vector<Kernel> kernels_of(const std::vector<KernelArgument>& arguments, Index inputs) {
  std::vector<Kernel> kernels;
  for (const KernelArgument& argument : arguments) kernels.push_back(kernel_of(argument, inputs));
  return kernels;
}

Grid grid_of(py::handle description) {
  Grid grid;
  Index size = 1;
  Execution execution;
  for (const py::handle axis : description.attr("axes")) {
    const auto points = field<Table>(axis, "points");
    const auto inputs = field<Indices>(axis, "inputs");
    require(points.size() > 0 && points.cols() == count(inputs),
            "An axis needs points for its inputs.");
    grid.axes.emplace_back(inputs, points, execution);
    size *= points.rows();
  }
  require(!grid.axes.empty(), "A grid needs an axis.");
  for (const Axis& axis : grid.axes) {
    for (const Index d : axis.inputs)
      require(d >= 0 && d < grid.inputs(), "An axis names no input.");
  }
  grid.placement = placement_of(description, size);
  return grid;
}

void check_fit(const Objective& objective, const Likelihood& likelihood, const Vector& theta) {
  require(likelihood.rows() == objective.rows() && likelihood.inputs() == objective.inputs() &&
              theta.size() == objective.size(),
          "The likelihood or the parameters belong to another model.");
}

void bind_likelihoods(py::module_& module) {
  const py::class_<Likelihood> base(module, "Likelihood", py::module_local());
  py::class_<VecchiaBackend, Likelihood>(module, "VecchiaBackend", py::module_local())
      .def(py::init([](ConstTableView points, ConstRowTableView sets, double weight, int threads) {
        return released(threads, [&](Execution& execution) {
          return std::make_unique<VecchiaBackend>(points, sets, weight, execution);
        });
      }));
  py::class_<KroneckerBackend, Likelihood>(module, "KroneckerBackend", py::module_local())
      .def(py::init([](py::handle grid, Index largest_rank) {
        return std::make_unique<KroneckerBackend>(grid_of(grid), largest_rank);
      }))
      .def("rank",
           [](const KroneckerBackend& self, const Objective& objective, const Vector& theta) {
             check_fit(objective, self, theta);
             return released(1, [&](Execution& execution) {
               return self.rank(objective.mixture(theta, execution), execution);
             });
           });
  module.def("dense_likelihood", [](ConstTableView points, int threads) {
    return released(threads,
                    [&](Execution& execution) { return make_dense_likelihood(points, execution); });
  });
  module.def("bound_likelihood", [](py::handle grid, const std::string& bound, Index window) {
    require(window >= 0, "window must not be negative.");
    return make_bound_likelihood(grid_of(grid), bound_named(bound), window);
  });
}

void bind_objective(py::module_& module) {
  py::class_<Minimum>(module, "Minimum", py::module_local())
      .def_readonly("point", &Minimum::point)
      .def_readonly("value", &Minimum::value)
      .def_readonly("iterations", &Minimum::iterations)
      .def_readonly("converged", &Minimum::converged);
  py::class_<Objective>(module, "Objective", py::module_local())
      .def(py::init([](Matrix loadings, Index fourier_features, Index noises, double least_noise,
                       const std::vector<KernelArgument>& kernels, Vector prior_mean,
                       Vector prior_sd, double sharpness, Table points, Table features, Vector y) {
        Layout layout{std::move(loadings), features.cols(),
                      fourier_features,    noises,
                      least_noise,         kernels_of(kernels, points.cols())};
        return Objective(std::move(layout), {std::move(prior_mean), std::move(prior_sd), sharpness},
                         std::move(points), std::move(features), std::move(y));
      }))
      .def("evaluate",
           [](const Objective& self, const Likelihood& likelihood, const Vector& theta,
              int threads) {
             check_fit(self, likelihood, theta);
             return released(threads, [&](Execution& execution) {
               Vector gradient;
               const double value = self.evaluate(likelihood, theta, gradient, execution);
               return std::make_pair(value, gradient);
             });
           })
      .def("information",
           [](const Objective& self, const VecchiaBackend& vecchia, const Vector& theta,
              Index sample, int threads) {
             check_fit(self, vecchia, theta);
             return released(threads, [&](Execution& execution) {
               const auto information = self.information(vecchia, theta, sample, true, execution);
               return std::make_pair(information.expected, information.observed);
             });
           })
      .def("optimize",
           [](const Objective& self, const Likelihood& likelihood, const VecchiaBackend& vecchia,
              const Vector& start, const Vector& max_step, Index max_iterations, double tolerance,
              int threads) {
             check_fit(self, likelihood, start);
             check_fit(self, vecchia, max_step);
             return released(threads, [&](Execution& execution) {
               return self.optimize(likelihood, vecchia, start, max_step, max_iterations, tolerance,
                                    execution);
             });
           });
}

MarginalScore::Penalty penalty_of(py::handle problem) {
  return {field<Vector>(problem, "prior_mean"), field<Vector>(problem, "prior_sd"),
          field<double>(problem, "sharpness"), field<double>(problem, "dependence")};
}

void bind_marginal_score(py::module_& module) {
  py::class_<MarginalScore>(module, "MarginalScore", py::module_local())
      .def(py::init([](Table basis, Vector y, const IndexArray& groups, Index regimes) {
        return MarginalScore(std::move(basis), std::move(y), to_indices(groups), regimes);
      }))
      .def("value", &MarginalScore::value)
      .def("slopes", &MarginalScore::slopes)
      .def("evaluate",
           [](const MarginalScore& self, py::handle problem, const Vector& theta) {
             Vector gradient;
             const double value = self.evaluate(theta, penalty_of(problem), gradient);
             return std::make_pair(value, gradient);
           })
      .def("curvature",
           [](const MarginalScore& self, const Vector& theta) {
             return released(
                 1, [&](Execution& execution) { return self.curvature(theta, execution); });
           })
      .def("backpropagate",
           [](const MarginalScore& self, const Vector& theta, ConstMatrixView on_means,
              ConstMatrixView on_sds, int threads) {
             return released(threads, [&](Execution& execution) {
               return self.backpropagate(theta, on_means, on_sds, execution);
             });
           })
      .def("optimize", [](const MarginalScore& self, py::handle problem, const Vector& start,
                          const Vector& max_step, Index max_iterations, double tolerance) {
        const MarginalScore::Penalty penalty = penalty_of(problem);
        return released(1, [&](Execution& execution) {
          return self.optimize(start, penalty, max_step, max_iterations, tolerance, execution);
        });
      });
}

void bind_prediction(py::module_& module) {
  module.def("kernel_matrix",
             [](const KernelArgument& argument, ConstTableView a, ConstTableView b, int threads) {
               const Kernel kernel = kernel_of(argument, a.cols());
               require(a.cols() == b.cols() && a.allFinite() && b.allFinite(),
                       "The points must be finite and alike.");
               return released(threads, [&](Execution& execution) {
                 return kernel_matrix(kernel, a, b, execution);
               });
             });

  module.def("condition", [](const std::vector<KernelArgument>& kernels, ConstTableView points,
                             Matrix scales, Vector noise, ConstTableView targets,
                             ConstTableView target_scales, ConstRowTableView candidates, Index size,
                             int threads) {
    const Mixture mixture{
        kernels_of(kernels, points.cols()), std::move(scales), std::move(noise), {}};
    require(points.size() > 0 && points.allFinite() && mixture.scales.rows() == points.rows() &&
                mixture.noise.size() == points.rows() && mixture.scales.cols() == mixture.terms() &&
                target_scales.cols() == mixture.terms() && targets.cols() == points.cols() &&
                target_scales.rows() == targets.rows() && candidates.rows() == targets.rows() &&
                size > 0 && (candidates.array().cast<Index>() < points.rows()).all(),
            "The points, targets and candidates do not agree.");
    Conditionals result = released(threads, [&](Execution& execution) {
      return condition(mixture, points, targets, target_scales, candidates, size, execution);
    });
    return py::make_tuple(std::move(result.neighbors), std::move(result.weights),
                          std::move(result.variances));
  });

  module.def("sum_fourier_features", [](ConstTableView points, ConstTableView fourier_features,
                                        Index per_draw, int threads) {
    require(fourier_features.rows() == points.cols() + 1 && per_draw > 0,
            "waves needs a row for each input, and phases.");
    return released(threads, [&](Execution& execution) {
      return sum_fourier_features(points, fourier_features, per_draw, execution);
    });
  });
}

}  // namespace

void bind_surface(py::module_& module) {
  bind_objective(module);
  bind_likelihoods(module);
  bind_marginal_score(module);
  bind_prediction(module);
  bind_surface_algebra(module);
}

}  // namespace regimes::bindings
