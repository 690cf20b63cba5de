#include <numeric>

#include "bindings/surface.hpp"
#include "surface/grid_system.hpp"

namespace regimes::bindings {
namespace {

using namespace surface;

/// Views of the arrays. Needs no GIL.
Kronecker kronecker_of(const std::vector<FloatArray>& arrays, Execution& execution) {
  require(!arrays.empty(), "A Kronecker product needs a factor.");
  Kronecker factors;
  for (const FloatArray& array : arrays) {
    require(array.size() > 0 && array.ndim() == 2, "A factor must be a matrix.");
    factors.push_back(Factor::viewing({array.data(), array.shape(0), array.shape(1)}, execution));
  }
  return factors;
}

/// Each row is its own cell.
GridSystem full_system(const std::vector<std::vector<FloatArray>>& terms, Matrix scales,
                       double noise, Execution& execution) {
  const Index n = scales.rows();
  require(!terms.empty() && scales.cols() == count(terms),
          "Give a column of scales for each term.");
  Placement placement{RowTable(n, 1), Table::Ones(n, 1), n};
  std::iota(placement.cells.data(), placement.cells.data() + n, 0);
  GridSystem system{{},
                    std::make_shared<Placement>(std::move(placement)),
                    std::move(scales),
                    Vector::Constant(n, noise)};
  for (const auto& arrays : terms) {
    const Kronecker& term = system.terms.emplace_back(kronecker_of(arrays, execution));
    for (const Factor& factor : term)
      require(factor.rows() == factor.cols(), "Factors must be square.");
    require(kron_rows(term) == n, "The terms and scales differ in size.");
  }
  return system;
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
                 kron_multiply(kronecker_of(arrays, execution), v, out, execution);
                 return has_finite_sum(out);
               });
               return py::make_tuple(result, finite);
             });

  module.def("bound_logdet", [](const std::vector<Vector>& spectra, double noise,
                                const std::string& bound, Index window) {
    require(!spectra.empty() && window >= 0, "Give a spectrum, and a window that is not negative.");
    for (const Vector& spectrum : spectra) {
      require(spectrum.size() == spectra[0].size() && all_finite(spectrum),
              "Spectra must be finite and of one length.");
    }
    return released(1, [&](Execution& execution) {
      return bound_logdet(spectra, noise, bound_named(bound), window, execution).value;
    });
  });

  module.def("kron_solve", [](const std::vector<std::vector<FloatArray>>& terms,
                              const Matrix& scales, double noise, ConstTableView b,
                              double tolerance, Index max_iterations, int threads) {
    require(b.rows() == scales.rows(), "b needs a row for each of the system's.");
    Solutions solved = released(threads, [&](Execution& execution) {
      const GridSystem system = full_system(terms, scales, noise, execution);
      return conjugate_gradients(system, low_rank_preconditioner(system, execution), b, tolerance,
                                 max_iterations, execution);
    });
    return py::make_tuple(std::move(solved.x), solved.iterations, solved.residual,
                          solved.converged);
  });
}

}  // namespace regimes::bindings
