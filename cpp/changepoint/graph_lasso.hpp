#pragma once

// One segment's coefficients:
//   minimize  b'Gb / 2 - g'b + sparsity |b|_1
//             + strength * sum over edges |sqrt(w) (b_m - sign b_l)|^norm.

#include <memory>

#include "support/execution.hpp"

namespace regimes::changepoint {

struct Edge {
  Index m, l;
  double weight, sign;
};

/// The pairs of a signed, symmetric weight matrix that are nonzero and at least `threshold` in
/// size.
std::vector<Edge> edges_of(ConstMatrixView graph, double threshold);

/// Adds the Hessian of sum over edges weight(edge) (b_m - sign b_l)^2 / 2.
template <class Weight>
void add_laplacian(const std::vector<Edge>& edges, Weight weight, Matrix& hessian) {
  for (const Edge& edge : edges) {
    const double w = weight(edge);
    hessian(edge.m, edge.m) += w;
    hessian(edge.l, edge.l) += w;
    hessian(edge.m, edge.l) -= edge.sign * w;
    hessian(edge.l, edge.m) -= edge.sign * w;
  }
}

struct GraphPenalty {
  std::vector<Edge> edges;
  double strength = 0;
  int norm = 2;
};

/// A solver that starts each solve from the one before, for walking down a path of sparsities.
class GraphLasso {
 public:
  virtual ~GraphLasso() = default;

  /// Returns whether the optimality conditions were met to the relative tolerance.
  virtual bool solve(double sparsity, double tolerance, Execution& execution) = 0;
  virtual const Vector& coefficients() const = 0;
  virtual double degrees_of_freedom() const = 0;
};

std::unique_ptr<GraphLasso> make_graph_lasso(Matrix gram, Vector cross,
                                             const GraphPenalty& penalty);

/// For norm 1, by ADMM, with zeros and ties made exact.
std::unique_ptr<GraphLasso> make_tied_lasso(Matrix gram, Vector cross, const GraphPenalty& penalty);

}  // namespace regimes::changepoint
