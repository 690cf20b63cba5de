#pragma once

#include "surface/backends/backend.hpp"
#include "surface/pair_block.hpp"

namespace regimes::surface {

/// How one row's conditional distribution responds to the mixture, along one of two directions:
/// its standardized mean, and its log variance over sqrt(2). Their outer products sum to the Fisher
/// information.
struct Sensitivity {
  const std::int32_t* rows;  // the neighbours, then the row itself
  Table by_row;              // for each of those, as in MixtureGradient
};

/// Vecchia's approximation: a product of each row's density given a few earlier rows. O(n m^3). Its
/// posterior gives each target from a few rows likewise.
class VecchiaBackend final : public Backend {
 public:
  /// Each row of `sets` lists the neighbours and then the row that is conditioned on them. Every
  /// term is multiplied by `weight`, so that a sample of the rows can stand for all. Predictions
  /// alone need no sets.
  VecchiaBackend(Table points, ConstRowTableView sets, double weight);

  double log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                        Execution& execution) const override;
  std::unique_ptr<Posterior> posterior(std::shared_ptr<const Mixture> mixture,
                                       Execution& execution) const override;

  /// The likelihood term by term, without the gradient and the tables that it keeps.
  struct Terms {
    Conditionals conditionals;  // of each set's own row, noise included
    Vector innovations;         // standardized
    double log_likelihood = 0;
  };
  Terms terms(const Mixture& mixture, Execution& execution) const;
  /// Whether set i conditions row i on earlier ones, for all rows.
  bool conditions_every_row() const;

  struct Information {
    Matrix expected;  // Fisher's
    Matrix observed;  // the sum of the scores' outer products, which differs if the model is wrong
  };
  using Chain = std::function<void(const Sensitivity&, VectorView)>;

  /// Estimated from about `sample` rows. `chain` adds a sensitivity's gradient in the parameters.
  Information information(const Mixture& mixture, Index parameters, Index sample,
                          bool with_observed, const Chain& chain, Execution& execution) const;

 private:
  Index n_blocks() const;
  PairBlock make_block(Index block) const;
  const std::vector<PairBlock>& kept_blocks(Execution& execution) const;
  double flops(Index blocks) const;

  Index n_sets_;
  Index block_rows_;
  RowTable sets_;  // padded to whole groups of lanes
  double weight_;
  Lazy<std::vector<PairBlock>> blocks_;
};

}  // namespace regimes::surface
