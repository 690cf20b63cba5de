#include "dynamics/panel.hpp"

#include <cmath>
#include <map>
#include <unordered_map>

namespace regimes::dynamics {
namespace {

constexpr Index kLargestBatch = 100;
constexpr Index kMostTasks = 16;
constexpr Index kLeastTaskWork = 1500;
/// A step of the covariances costs about as much as this many steps of the means.
constexpr Index kCovarianceWork = 12;

Indices number_patterns(ConstTableView y, std::vector<Pattern>& patterns) {
  std::unordered_map<std::string, Index> known;
  std::string gaps(y.cols(), 0);
  std::string previous;
  Indices numbers(y.rows());
  for (Index t = 0; t < y.rows(); ++t) {
    for (Index i = 0; i < y.cols(); ++i) gaps[i] = std::isnan(y(t, i));
    if (t > 0 && gaps == previous) {
      numbers[t] = numbers[t - 1];
      continue;
    }
    previous = gaps;
    const auto [entry, is_new] = known.try_emplace(gaps, count(patterns));
    numbers[t] = entry->second;
    if (!is_new) continue;
    Pattern& pattern = patterns.emplace_back();
    for (Index i = 0; i < y.cols(); ++i)
      (gaps[i] ? pattern.missing : pattern.observed).push_back(i);
  }
  return numbers;
}

}  // namespace

Panel::Panel(ConstTableView y, ConstTableView u, const Indices& lengths)
    : rows(y.rows()), channels(y.cols()), inputs(u.cols()) {
  const Indices numbers = number_patterns(y, patterns);
  for (const Index number : numbers) observed += count(patterns[number].observed);

  std::map<Indices, Index> open;
  Index first = 0;
  for (const Index length : lengths) {
    if (length == 0) continue;
    Indices gaps(numbers.begin() + first, numbers.begin() + first + length);
    const auto [entry, is_new] = open.try_emplace(gaps, 0);
    if (is_new || batches[entry->second].size() == kLargestBatch) {
      entry->second = count(batches);
      batches.push_back({{}, std::move(gaps), {}});
    }
    batches[entry->second].first_rows.push_back(first);
    first += length;
    ++sequences;
  }

  const auto work = [](const Batch& batch) {
    return batch.length() * (batch.size() + kCovarianceWork);
  };
  Index total = 0;
  for (Batch& batch : batches) {
    total += work(batch);
    batch.data.resize(inputs + 1 + channels, batch.length() * batch.size());
    for (Index t = 0; t < batch.length(); ++t) {
      ++patterns[batch.patterns[t]].steps;
      for (Index s = 0; s < batch.size(); ++s) {
        const Index row = batch.first_rows[s] + t;
        double* column = &batch.data(0, t * batch.size() + s);
        for (Index j = 0; j < inputs; ++j) *column++ = u(row, j);
        *column++ = 1;
        for (Index i = 0; i < channels; ++i) column[i] = std::isnan(y(row, i)) ? 0 : y(row, i);
      }
    }
  }
  const Index pairs = std::min(kMostTasks, total / kLeastTaskWork) / 2;
  const Index wanted = std::max<Index>(2 * pairs, 1);
  for (Index b = 0, done = 0; b < count(batches); done += work(batches[b++])) {
    if (done * wanted >= total * count(tasks)) tasks.push_back(b);
  }
  tasks.push_back(count(batches));
}

}  // namespace regimes::dynamics
