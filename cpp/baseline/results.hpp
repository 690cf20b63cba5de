#pragma once

// What a posterior says of a series, in the user's units. Each fills the rows from `first` on.

#include "baseline/passes.hpp"

namespace regimes::baseline {

/// Each row given those before it: the mean, the sd, the degrees of freedom, and the quantile at
/// each standard normal deviate.
void predict(const Series& series, const Posterior& posterior, Index first,
             const FilterOptions& options, const std::vector<double>& deviates, TableView out,
             Execution& execution);

/// Each missing row given all the others: the mean and the sd. Others get their value and 0.
void impute(const Series& series, const Posterior& posterior, Index first, TableView out,
            Execution& execution);

/// The level, then what each season adds to it, then the inputs.
void decompose(const Series& series, const Posterior& posterior, Index first, TableView out,
               Execution& execution);

/// Turns independent Student t `shocks`, a row for each path, into paths of the `picked`
/// components.
void sample(const Series& series, const Posterior& posterior, Index first,
            const FilterOptions& options, const Indices& picked, TableView shocks,
            Execution& execution);

/// The values as they would have been without the effects, a column for each path. `shocks` has a
/// row of independent Student t for each path, one for each effect.
void remove_effects(const Series& series, const Posterior& posterior, Index first,
                    const Indices& picked, ConstTableView shocks, TableView out,
                    Execution& execution);

}  // namespace regimes::baseline
