#pragma once

#include <Eigen/Core>
#include <limits>
#include <stdexcept>
#include <string>
#include <vector>

#include "support/assignment.hpp"
#include "support/const_view.hpp"

namespace regimes {

using Indices = std::vector<Index>;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
/// Tables of observations, laid out as NumPy lays them out: a row is contiguous.
using Table = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

using VectorView = Eigen::Ref<Vector>;
using ConstVectorView = ConstView<Vector>;
using MatrixView = Eigen::Ref<Matrix>;
using ConstMatrixView = ConstView<Matrix>;
using TableView = Eigen::Ref<Table>;
using ConstTableView = ConstView<Table>;

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kTiny = std::numeric_limits<double>::min();
constexpr double kPi = 3.14159265358979323846;
constexpr double kLogTwoPi = 1.83787706640934548356;

template <class Container>
Index count(const Container& items) {
  return static_cast<Index>(items.size());
}

constexpr double real(Index n) { return static_cast<double>(n); }
constexpr double square(double x) { return x * x; }

/// For what the caller must ensure. A failure is a fault in the library.
inline void require(bool holds, const char* message) {
  if (!holds) throw std::invalid_argument(message);
}

struct BadData : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

/// For what depends on the user's data. Python reports a failure as bad input.
inline void require_of_data(bool holds, const char* message) {
  if (!holds) throw BadData(message);
}

}  // namespace regimes
