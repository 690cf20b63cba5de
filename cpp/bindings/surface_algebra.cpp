#include "bindings/surface.hpp"

namespace regimes::bindings {
namespace {

using namespace surface;

Eigen::Map<const Table> entries_of(const FloatArray& array) {
  require(array.size() > 0 && (array.ndim() == 1 || array.ndim() == 2),
          "A factor must be a matrix.");
  return {array.data(), array.shape(0), array.ndim() == 2 ? array.shape(1) : 1};
}

/// A vector stands for the symmetric Toeplitz matrix with that first column. Needs no GIL.
Kronecker kronecker_of(const std::vector<FloatArray>& arrays, decltype(Factor::viewing) make,
                       Execution& execution) {
  require(!arrays.empty(), "A Kronecker product needs a factor.");
  Kronecker factors;
  for (const FloatArray& array : arrays) {
    const auto entries = entries_of(array);
    factors.push_back(array.ndim() == 2 ? make(entries, execution)
                                        : Factor::toeplitz(entries.col(0)));
  }
  return factors;
}

GridSystem grid_system_of(const std::vector<std::vector<FloatArray>>& terms, py::handle grid,
                          Matrix scales, Vector noise) {
  require(!terms.empty() && scales.cols() == count(terms),
          "Give a column of scales for each term.");
  GridSystem system{{}, {}, std::move(scales), std::move(noise)};
  released(1, [&](Execution& execution) {
    for (const auto& arrays : terms)
      system.terms.push_back(kronecker_of(arrays, Factor::copying, execution));
  });
  system.placement = placement_of(grid, kron_rows(system.terms[0]));
  for (const Kronecker& term : system.terms) {
    for (const Factor& factor : term)
      require(factor.rows() == factor.cols(), "Factors must be square.");
    require(kron_rows(term) == system.placement->size, "The terms differ in size.");
  }
  require(system.placement->cells.rows() == system.rows() && system.scales.rows() == system.rows(),
          "cells, scales and noise differ in length.");
  return system;
}

VecchiaFactor factor_of(RowTable neighbors, Table weights, Vector variances) {
  require(weights.rows() == neighbors.rows() && weights.cols() == neighbors.cols() &&
              variances.size() == neighbors.rows(),
          "neighbors, weights and variances differ in shape.");
  for (Index i = 0; i < neighbors.rows(); ++i) {
    require((neighbors.row(i).array().cast<Index>() < i).all(),
            "A neighbour must be an earlier row.");
  }
  return {{std::move(neighbors), std::move(weights), std::move(variances)}};
}

bool is_plain_array(py::handle value, int dimensions) {
  if (Py_TYPE(value.ptr()) != py::detail::npy_api::get().PyArray_Type_ ||
      !FloatArray::check_(value))
    return false;
  const auto array = py::reinterpret_borrow<py::array>(value);
  return array.ndim() == dimensions && array.size() > 0 &&
         (array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_);
}

/// A product so quick that checks in Python would outlast it. None unless it is one, on a list of
/// plain arrays that agree, and comes out finite.
py::object quick_product(py::handle arrays, py::handle v) {
  constexpr double kLargest = 30'000;
  if (!PyList_CheckExact(arrays.ptr()) || py::len(arrays) == 0 || !is_plain_array(v, 1))
    return py::none();
  Execution execution;
  Kronecker factors;
  factors.reserve(py::len(arrays));
  double largest = 1;
  for (const py::handle item : arrays) {
    if (!is_plain_array(item, 2)) return py::none();
    const auto array = py::reinterpret_borrow<FloatArray>(item);
    largest *= real(std::max(array.shape(0), array.shape(1)));
    if (largest > kLargest || real(array.size()) > kLargest) return py::none();
    factors.push_back(
        Factor::viewing(Table::Map(array.data(), array.shape(0), array.shape(1)), execution));
  }
  const auto vector = py::reinterpret_borrow<FloatArray>(v);
  if (vector.size() != kron_cols(factors)) return py::none();
  FloatArray result(kron_rows(factors));
  const Eigen::Map<Matrix> out(result.mutable_data(), result.size(), 1);
  kron_multiply(factors, Table::Map(vector.data(), vector.size(), 1), out, execution);
  return has_finite_sum(out) ? py::object(result) : py::none();
}

}  // namespace

void bind_surface_algebra(py::module_& module) {
  module.def("quick_kron_matvec", &quick_product);
  module.def("kron_matvec",
             [](const std::vector<FloatArray>& arrays, ConstTableView v, int threads) {
               Index rows = 1;
               Index cols = 1;
               for (const FloatArray& array : arrays) {
                 require(array.ndim() == 2, "A factor must be a matrix.");
                 rows *= array.shape(0);
                 cols *= array.shape(1);
               }
               require(cols == v.rows(), "v's length does not match the factors.");
               py::array_t<double, py::array::f_style> result({rows, v.cols()});
               const Eigen::Map<Matrix> out(result.mutable_data(), rows, v.cols());
               const bool finite = released(threads, [&](Execution& execution) {
                 kron_multiply(kronecker_of(arrays, Factor::viewing, execution), v, out, execution);
                 return has_finite_sum(out);
               });
               return py::make_tuple(result, finite);
             });

  module.def("bound_logdet", [](const std::vector<Vector>& spectra, double noise,
                                const std::string& bound, Index window) {
    require(!spectra.empty() && window >= 0, "Give a spectrum, and a window that is not negative.");
    for (const Vector& spectrum : spectra) {
      require(spectrum.size() == spectra[0].size() && spectrum.allFinite(),
              "Spectra must be finite and of one length.");
    }
    return released(1, [&](Execution& execution) {
      return bound_logdet(spectra, noise, bound_named(bound), window, execution).value;
    });
  });

  py::class_<VecchiaFactor>(module, "VecchiaFactor", py::module_local())
      .def(py::init(&factor_of))
      .def("colour", [](const VecchiaFactor& self, const Table& x) {
        require(x.rows() == self.rows.variances.size(), "x needs a row for each of the factor's.");
        return released(1, [&](Execution&) { return self.colour(x); });
      });

  py::class_<GridSystem>(module, "GridSystem", py::module_local())
      .def(py::init(&grid_system_of))
      .def("multiply",
           [](const GridSystem& self, ConstTableView x, int threads) {
             require(x.rows() == self.rows(), "x needs a row for each of the system's.");
             return released(threads,
                             [&](Execution& execution) { return self.multiply(x, execution); });
           })
      .def("solve", [](const GridSystem& self, ConstTableView b, const VecchiaFactor* factor,
                       double tolerance, Index max_iterations, int threads) {
        require(b.rows() == self.rows() && (!factor || factor->rows.variances.size() == b.rows()),
                "b and the preconditioner need a row for each of the system's.");
        Solutions solved = released(threads, [&](Execution& execution) {
          const Preconditioner preconditioner =
              factor ? [factor](const Table& x) { return factor->precondition(x); }
                     : low_rank_preconditioner(self, execution);
          return conjugate_gradients(self, preconditioner, b, tolerance, max_iterations, execution);
        });
        return py::dict("x"_a = std::move(solved.x), "iterations"_a = solved.iterations,
                        "residual"_a = solved.residual, "converged"_a = solved.converged,
                        "steps"_a = solved.steps, "updates"_a = solved.updates);
      });
}

}  // namespace regimes::bindings
