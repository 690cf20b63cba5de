#include <numeric>

#include "bindings/bindings.hpp"
#include "dynamics/em.hpp"
#include "dynamics/inference.hpp"
#include "dynamics/stability.hpp"

namespace regimes::bindings {
namespace {

using namespace dynamics;

bool has_shape(const Matrix& matrix, Index rows, Index cols) {
  return matrix.rows() == rows && matrix.cols() == cols;
}

System system_of(const py::dict& parts) {
  System system;
  for (const auto& [name, member] : kSystemParts) system.*member = parts[name].cast<Matrix>();
  const Index d = system.states();
  const Index n = system.channels();
  const Index m = system.inputs();
  require(d > 0 && n > 0 && has_shape(system.transition, d, d) &&
              has_shape(system.state_inputs, d, m) && has_shape(system.state_noise, d, d) &&
              has_shape(system.emission, n, d) && has_shape(system.observation_inputs, n, m) &&
              has_shape(system.offset, n, 1) && has_shape(system.observation_noise, n, n) &&
              has_shape(system.initial_mean, d, 1) && has_shape(system.initial_cov, d, d),
          "The system's matrices have shapes that do not agree.");
  return system;
}

System system_for(const Panel& panel, const py::dict& parts) {
  System system = system_of(parts);
  require(system.channels() == panel.channels && system.inputs() == panel.inputs,
          "The system and the data have different numbers of channels or inputs.");
  return system;
}

TransitionPrior prior_of(py::handle prior) {
  return {field<std::string>(prior, "norm") == "group" ? Norm::group : Norm::nuclear,
          field<double>(prior, "strength"), field<double>(prior, "ridge"),
          field<double>(prior, "persistence")};
}

TableView rows_of(FloatArray& array, Index rows, Index columns) {
  return Table::Map(array.mutable_data(), rows, columns);
}

void bind_inference(py::module_& module) {
  py::class_<Panel>(module, "Panel", py::module_local())
      .def(py::init([](ConstTableView y, ConstTableView u, const IndexArray& length_array) {
        const Indices lengths = to_indices(length_array);
        for (const Index length : lengths) require(length >= 0, "A length is negative.");
        require(u.rows() == y.rows() &&
                    std::accumulate(lengths.begin(), lengths.end(), Index{0}) == y.rows(),
                "Y, inputs and lengths disagree on the number of rows.");
        return released(1, [&](Execution&) { return Panel(y, u, lengths); });
      }));

  module.def("estimate_states", [](const py::dict& parts, const Panel& panel, bool smooth,
                                   double memory_bytes, double steady_tolerance, int threads) {
    const System system = system_for(panel, parts);
    const Index rows = panel.rows;
    const Index d = system.states();
    const Index crossed = smooth ? rows : 0;
    FloatArray means({rows, d});
    FloatArray covariances({rows, d, d});
    FloatArray cross({crossed, d, d});
    const TableView mean_rows = rows_of(means, rows, d);
    const TableView own_rows = rows_of(covariances, rows, d * d);
    const TableView cross_rows = rows_of(cross, crossed, d * d);
    Vector totals = released(threads, [&](Execution& execution) {
      return estimate_states(system, panel, smooth ? Pass::smooth : Pass::filter,
                             {memory_bytes, steady_tolerance}, mean_rows, own_rows, cross_rows,
                             execution);
    });
    return py::make_tuple(means, covariances, cross, std::move(totals));
  });

  const auto returning_observations = [](auto function) {
    return [function](const py::dict& parts, const Panel& panel, int threads) {
      const System system = system_for(panel, parts);
      Observations result = released(
          threads, [&](Execution& execution) { return function(system, panel, execution); });
      return py::make_tuple(std::move(result.means), std::move(result.variances));
    };
  };
  module.def("predict_observations", returning_observations(&predict_observations));
  module.def("impute_observations", returning_observations(&impute_observations));

  module.def("log_likelihood", [](const py::dict& parts, const Panel& panel, int threads) {
    const System system = system_for(panel, parts);
    return released(threads,
                    [&](Execution& execution) { return log_likelihood(system, panel, execution); });
  });

  module.def("simulate_system", [](const py::dict& parts, ConstTableView inputs,
                                   ConstTableView state_shocks, ConstTableView observation_shocks) {
    const System system = system_of(parts);
    require(inputs.cols() == system.inputs() && state_shocks.cols() == system.states() &&
                observation_shocks.cols() == system.channels() &&
                state_shocks.rows() == inputs.rows() && observation_shocks.rows() == inputs.rows(),
            "The inputs or shocks have the wrong shape.");
    return released(
        1, [&](Execution&) { return simulate(system, inputs, state_shocks, observation_shocks); });
  });
}

void bind_estimation(py::module_& module) {
  module.def("fit_by_em", [](const py::dict& parts, const Panel& panel, py::handle prior,
                             py::handle settings, int threads) {
    const System start = system_for(panel, parts);
    require(panel.observed > 0, "Y has no observed values.");
    const auto fixed = field<std::vector<std::string>>(settings, "fixed");
    const Estimation estimation{prior_of(prior),
                                field<double>(settings, "initial_weight"),
                                field<double>(settings, "initial_variance"),
                                field<bool>(settings, "full_noise"),
                                field<bool>(settings, "stable"),
                                field<bool>(settings, "lasting"),
                                {fixed.begin(), fixed.end()}};
    require(estimation.shared_states(start) > 0, "The system has no shared state.");
    const EmOptions options{field<Index>(settings, "max_iter"), field<double>(settings, "tol"),
                            field<bool>(settings, "accelerate")};
    const EmResult result = released(threads, [&](Execution& execution) {
      return fit_by_em(start, panel, estimation, options, execution);
    });
    py::dict fitted;
    for (const auto& [name, member] : kSystemParts) fitted[name] = Table(result.system.*member);
    return py::make_tuple(fitted, to_array(result.objectives), result.converged);
  });

  module.def("transition_step", [](const Matrix& gram, const Matrix& cross,
                                   const Matrix& state_noise, py::handle prior, double tolerance) {
    const Index d = gram.rows();
    require(
        d > 0 && has_shape(gram, d, d) && has_shape(cross, d, d) && has_shape(state_noise, d, d),
        "The matrices must be square and of one size.");
    const TransitionProblem problem{gram, cross, state_noise, prior_of(prior)};
    return released(1, [&](Execution& execution) {
      TransitionSolver solver;
      const Matrix a = solver.solve(problem, Matrix::Zero(d, d), tolerance, 0, execution);
      return std::make_pair(a, solver.gap());
    });
  });

  module.def("stable_least_squares", [](const Matrix& gram, const Matrix& cross) {
    const Index d = gram.rows();
    require(d > 0 && has_shape(gram, d, d) && has_shape(cross, d, d),
            "The matrices must be square and of one size.");
    return released(
        1, [&](Execution& execution) { return stable_least_squares(gram, cross, execution); });
  });
}

}  // namespace

void bind_dynamics(py::module_& module) {
  bind_inference(module);
  bind_estimation(module);
}

}  // namespace regimes::bindings
