#pragma once

#include "surface/likelihood.hpp"
#include "surface/pair_block.hpp"

namespace regimes::surface {

/// Row numbers, negative where there is none.
using RowTable = Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using ConstRowTableView = Eigen::Ref<const RowTable>;

/// How one row's conditional distribution responds to the mixture, along one of two directions:
/// its standardized mean, and its log variance over sqrt(2). Their outer products sum to the Fisher
/// information.
struct Sensitivity {
  const std::int32_t* rows;  // the neighbours, then the row itself
  Table by_row;              // for each of those, as in MixtureGradient
};

/// Vecchia's approximation: a product of each row's density given a few earlier rows. O(n m^3).
class VecchiaBackend final : public Likelihood {
 public:
  /// Each row of `sets` lists the neighbours and then the row that is conditioned on them. Every
  /// term is multiplied by `weight`, so that a sample of the rows can stand for all.
  VecchiaBackend(ConstTableView points, ConstRowTableView sets, double weight,
                 Execution& execution);

  Index rows() const override { return rows_; }
  Index inputs() const override { return inputs_; }
  double evaluate(const Mixture& mixture, MixtureGradient& gradient,
                  Execution& execution) const override;

  struct Information {
    Matrix expected;  // Fisher's
    Matrix observed;  // the sum of the scores' outer products, which differs if the model is wrong
  };
  using Chain = std::function<void(const Sensitivity&, VectorView)>;

  /// Estimated from about `sample` rows. `chain` adds a sensitivity's gradient in the parameters.
  Information information(const Mixture& mixture, Index parameters, Index sample,
                          bool with_observed, const Chain& chain, Execution& execution) const;

 private:
  double flops(Index blocks) const;

  Index rows_, inputs_, block_rows_;
  RowTable sets_;
  double weight_;
  std::vector<PairBlock> blocks_;
};

}  // namespace regimes::surface
