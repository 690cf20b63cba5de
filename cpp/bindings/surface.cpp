// The change surface's parameters, mixture and objectives.

#include "bindings/surface.hpp"

#include "surface/marginal_score.hpp"
#include "surface/objective.hpp"
#include "surface/random_features.hpp"

namespace regimes::bindings {
namespace {

using namespace surface;

/// For each input, the name of its shape and its parameters.
using KernelArgument = std::vector<std::pair<std::string, Vector>>;

Shape shape_named(const std::string& name) {
  if (name == "rbf") return Shape::rbf;
  if (name == "matern12") return Shape::matern12;
  if (name == "matern32") return Shape::matern32;
  if (name == "matern52") return Shape::matern52;
  if (name == "periodic") return Shape::periodic;
  require(name == "spectral", "There is no kernel of that shape.");
  return Shape::spectral;
}

Kernel kernel_of(const KernelArgument& argument, Index inputs) {
  require(count(argument) == inputs, "A kernel needs a part for each input.");
  Kernel kernel;
  for (const auto& [name, parameters] : argument) {
    const Shape shape = shape_named(name);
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

Parameters parameters_of(py::handle state) {
  Parameters p{field<Matrix>(state, "loadings"),       field<Table>(state, "weights"),
               field<Vector>(state, "means"),          field<Vector>(state, "log_sds"),
               field<Vector>(state, "log_noises"),     {},
               field<Table>(state, "fourier_features")};
  p.kernels = kernels_of(field<std::vector<KernelArgument>>(state, "kernels"), p.inputs());
  require(p.loadings.size() > 0 && p.regimes() <= kMostRegimes && p.inputs() > 0 &&
              p.fixed_count() >= 0 && p.weights.rows() + 1 == p.regimes() &&
              p.means.size() == p.terms() && p.log_sds.size() == p.terms() &&
              count(p.kernels) == p.terms() &&
              (p.log_noises.size() == 1 || p.log_noises.size() == p.regimes()),
          "The model's parts have sizes that do not agree.");
  return p;
}

py::dict fields_of(const Parameters& p) {
  py::list kernels;
  for (const Kernel& kernel : p.kernels) {
    py::list parts;
    for (const Correlation& part : kernel) parts.append(py::cast(part.parameters));
    kernels.append(parts);
  }
  return py::dict("weights"_a = Table(p.weights), "means"_a = Vector(p.means),
                  "log_sds"_a = Vector(p.log_sds), "log_noises"_a = Vector(p.log_noises),
                  "kernels"_a = kernels, "fourier_features"_a = Table(p.fourier_features));
}

Matrix logits_at(const Parameters& p, ConstTableView points, ConstTableView features,
                 Execution& execution) {
  require(points.cols() == p.inputs() && features.cols() == p.fixed_count() &&
              features.rows() == points.rows(),
          "The points or features belong to another model.");
  return regime_logits(p.weights, features,
                       fourier_values(p.fourier_features, points, execution).cosines, execution);
}

void bind_parameters(py::module_& module) {
  module.attr("least_noise") = kLeastNoise;
  module.attr("most_regimes") = kMostRegimes;
  module.def("pack", [](py::handle state) { return pack(parameters_of(state)); });
  module.def("unpack", [](py::handle like, const Vector& packed) {
    return fields_of(unpack(parameters_of(like), packed));
  });

  module.def("fourier_cosines", [](const Table& fourier_features, ConstTableView points) {
    require(fourier_features.rows() == points.cols() + 1, "Give a row for each input, and phases.");
    return released(1, [&](Execution& execution) {
      return fourier_values(fourier_features, points, execution).cosines;
    });
  });
  module.def("regime_logits", [](py::handle state, ConstTableView points, ConstTableView features) {
    const Parameters parameters = parameters_of(state);
    return released(1, [&](Execution& execution) {
      return logits_at(parameters, points, features, execution);
    });
  });
  module.def("mix", [](py::handle state, ConstTableView points, ConstTableView features,
                       ConstVectorView y) {
    const Parameters parameters = parameters_of(state);
    require(y.size() == points.rows(), "y needs a value for each point.");
    Shares shares;
    auto mixture = released(1, [&](Execution& execution) {
      shares = Shares(logits_at(parameters, points, features, execution));
      return std::make_shared<Mixture>(mix(parameters, shares, y));
    });
    const double impurity = shares.impurity();
    return py::make_tuple(mixture, std::move(shares.values), impurity);
  });

  py::class_<Mixture, std::shared_ptr<Mixture>>(module, "Mixture", py::module_local())
      .def_readonly("loads", &Mixture::loads)
      .def_readonly("scales", &Mixture::scales)
      .def_readonly("noise", &Mixture::noise)
      .def_readonly("residuals", &Mixture::residuals)
      .def("scales_of",
           [](const Mixture& self, const Matrix& loads) {
             require(loads.cols() == self.terms(), "loads needs a column for each function.");
             return self.scales_of(loads);
           })
      .def("covariance", [](const Mixture& self, ConstTableView points, int threads) {
        check_points(self, points);
        return released(threads, [&](Execution& execution) {
          return mixture_covariance(self.kernels, points, self.scales, points, self.scales,
                                    execution);
        });
      });
}

void check_fit(const Objective& objective, const Backend& backend, const Vector& theta) {
  require(backend.rows() == objective.rows() && backend.inputs() == objective.inputs() &&
              theta.size() == objective.size(),
          "The back end or the parameters belong to another model.");
}

void bind_objective(py::module_& module) {
  py::class_<Minimum>(module, "Minimum", py::module_local())
      .def_readonly("point", &Minimum::point)
      .def_readonly("value", &Minimum::value)
      .def_readonly("iterations", &Minimum::iterations)
      .def_readonly("converged", &Minimum::converged);
  py::class_<Objective>(module, "Objective", py::module_local())
      .def(py::init([](py::handle like, Vector prior_mean, Vector prior_sd, double sharpness,
                       Table points, Table features, Vector y) {
        return Objective(parameters_of(like),
                         {std::move(prior_mean), std::move(prior_sd), sharpness}, std::move(points),
                         std::move(features), std::move(y));
      }))
      .def("evaluate",
           [](const Objective& self, const Backend& backend, const Vector& theta, int threads) {
             check_fit(self, backend, theta);
             return released(threads, [&](Execution& execution) {
               Vector gradient;
               const double value = self.evaluate(backend, theta, gradient, execution);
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
           [](const Objective& self, const Backend& backend, const VecchiaBackend& vecchia,
              const Vector& start, const Vector& max_step, Index max_iterations, double tolerance,
              int threads) {
             check_fit(self, backend, start);
             check_fit(self, vecchia, max_step);
             return released(threads, [&](Execution& execution) {
               return self.optimize(backend, vecchia, start, max_step, max_iterations, tolerance,
                                    execution);
             });
           });
}

MarginalScore::Penalty penalty_of(py::handle problem) {
  return {{field<Vector>(problem, "prior_mean"), field<Vector>(problem, "prior_sd"),
           field<double>(problem, "sharpness")},
          field<double>(problem, "dependence")};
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

void bind_kernels(py::module_& module) {
  module.def("kernel_matrix",
             [](const KernelArgument& argument, ConstTableView a, ConstTableView b, int threads) {
               const Kernel kernel = kernel_of(argument, a.cols());
               require(a.cols() == b.cols() && all_finite({a.data(), a.size()}) &&
                           all_finite({b.data(), b.size()}),
                       "The points must be finite and alike.");
               return released(threads, [&](Execution& execution) {
                 return kernel_matrix(kernel, a, b, execution);
               });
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
  bind_parameters(module);
  bind_surface_backends(module);
  bind_objective(module);
  bind_marginal_score(module);
  bind_kernels(module);
  bind_surface_algebra(module);
  bind_surface_trend(module);
}

}  // namespace regimes::bindings
