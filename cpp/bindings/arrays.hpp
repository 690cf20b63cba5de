#pragma once

// Converts between NumPy's arrays and the core's matrices and views. pybind11's own conversions
// for Eigen serve every kind of expression, and take far longer to compile.

#include <pybind11/numpy.h>

#include "support/types.hpp"

namespace regimes::bindings {

namespace py = pybind11;

/// A Python argument as an array that is laid out like `Plain`. A vector stands for a column.
template <class Plain>
class ArrayArgument {
 public:
  using Scalar = typename Plain::Scalar;

  bool load(py::handle source, bool convert) {
    constexpr int kOrder = Plain::IsRowMajor ? py::array::c_style : py::array::f_style;
    using Array = py::array_t<Scalar, kOrder | py::array::forcecast>;
    if (!convert && !py::array_t<Scalar>::check_(source)) return false;
    const Array array = Array::ensure(source);
    if (!array || array.ndim() < 1 || array.ndim() > 2) return false;
    owner_ = array;
    data_ = array.data();
    rows_ = array.shape(0);
    cols_ = array.ndim() == 2 ? array.shape(1) : 1;
    return cols_ == 1 || !Plain::IsVectorAtCompileTime;
  }

  Eigen::Map<const Plain> entries() const { return {data_, rows_, cols_}; }

 private:
  py::object owner_;
  const Scalar* data_ = nullptr;
  Index rows_ = 0;
  Index cols_ = 0;
};

/// An array of the matrix's own entries, which `owner` keeps alive. With no owner, of a copy.
template <class Plain>
py::array array_of(const Plain& matrix, py::handle owner) {
  constexpr Index kBytes = sizeof(typename Plain::Scalar);
  if constexpr (Plain::IsVectorAtCompileTime) {
    return {{matrix.size()}, {kBytes}, matrix.data(), owner};
  } else {
    return {{matrix.rows(), matrix.cols()},
            {kBytes * matrix.rowStride(), kBytes * matrix.colStride()},
            matrix.data(),
            owner};
  }
}

}  // namespace regimes::bindings

namespace pybind11::detail {

template <class Scalar, int Columns, int Options>
struct type_caster<
    Eigen::Matrix<Scalar, Eigen::Dynamic, Columns, Options, Eigen::Dynamic, Columns>> {
  using Plain = Eigen::Matrix<Scalar, Eigen::Dynamic, Columns, Options>;
  PYBIND11_TYPE_CASTER(Plain, const_name("numpy.ndarray"));

  bool load(handle source, bool convert) {
    regimes::bindings::ArrayArgument<Plain> argument;
    if (!argument.load(source, convert)) return false;
    value = argument.entries();
    return true;
  }

  /// A result is handed over without a copy.
  static handle cast(Plain&& result, return_value_policy, handle) {
    const Plain* kept = new Plain(std::move(result));
    const capsule owner(kept, [](void* matrix) { delete static_cast<Plain*>(matrix); });
    return regimes::bindings::array_of(*kept, owner).release();
  }

  /// A member is lent, read-only. Anything else is copied.
  static handle cast(const Plain& matrix, return_value_policy policy, handle parent) {
    if (policy != return_value_policy::reference_internal)
      return regimes::bindings::array_of(matrix, {}).release();
    array lent = regimes::bindings::array_of(matrix, parent);
    array_proxy(lent.ptr())->flags &= ~npy_api::NPY_ARRAY_WRITEABLE_;
    return lent.release();
  }
};

/// For arguments only. The view has no gaps, and is valid during the call.
template <class Plain>
struct type_caster<regimes::ConstView<Plain>> : regimes::bindings::ArrayArgument<Plain> {
  static constexpr auto name = const_name("numpy.ndarray");
  template <class>
  using cast_op_type = regimes::ConstView<Plain>;

  operator regimes::ConstView<Plain>() const { return this->entries(); }
};

}  // namespace pybind11::detail
