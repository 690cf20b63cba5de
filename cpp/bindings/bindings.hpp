#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "bindings/arrays.hpp"
#include "bindings/gil.hpp"

namespace regimes::bindings {

using namespace pybind11::literals;

using FloatArray = py::array_t<double, py::array::c_style>;
using IndexArray = py::array_t<Index, py::array::c_style>;

void bind_baseline(py::module_& module);
void bind_changepoint(py::module_& module);
void bind_effect(py::module_& module);
void bind_surface(py::module_& module);
void bind_dynamics(py::module_& module);

/// One field of the frozen dataclass or named tuple that carries a group of arguments.
template <class Value>
Value field(py::handle owner, const char* name) {
  return owner.attr(name).cast<Value>();
}

inline FloatArray borrowed_field(py::handle owner, const char* name, int dimensions) {
  const py::object value = owner.attr(name);
  if (!FloatArray::check_(value) || py::array(value).ndim() != dimensions) {
    throw py::type_error(std::string(name) + " must be a C-ordered float64 array.");
  }
  return value;
}

/// Views of a field that is a C-ordered float64 array, valid while its owner lives.
inline Eigen::Map<const Vector> vector_field(py::handle owner, const char* name) {
  const FloatArray array = borrowed_field(owner, name, 1);
  return {array.data(), array.shape(0)};
}

inline Eigen::Map<const Table> table_field(py::handle owner, const char* name) {
  const FloatArray array = borrowed_field(owner, name, 2);
  return {array.data(), array.shape(0), array.shape(1)};
}

inline Indices to_indices(const IndexArray& array) {
  return {array.data(), array.data() + array.size()};
}

template <class Value>
py::array_t<Value> to_array(const std::vector<Value>& values) {
  return py::array_t<Value>(count(values), values.data());
}

}  // namespace regimes::bindings
