#include "changepoint/partition.hpp"

#include <algorithm>

namespace regimes::changepoint {
namespace {

/// Remembers each start's latest cost.
class LazyCosts {
 public:
  LazyCosts(SegmentCost& cost, Index cuts) : cost_(cost), values_(cuts, 0), ends_(cuts, 0) {}

  double bound(Index first) const { return values_[first]; }

  double exact(Index first, Index end) {
    if (ends_[first] != end) {
      values_[first] = cost_(first, end);
      ends_[first] = end;
    }
    return values_[first];
  }

 private:
  SegmentCost& cost_;
  std::vector<double> values_;
  Indices ends_;
};

/// For each end cut, the least total so far and the start of the last segment.
struct Layer {
  explicit Layer(Index cuts) : totals(cuts, kInfinity), starts(cuts, 0) {}

  /// Tries the previous end's winner first, since a good incumbent spares most other starts.
  void solve(Index end, const Layer& before, const Indices& open, LazyCosts& costs) {
    double best = kInfinity;
    const auto offer = [&](Index first) {
      if (before.totals[first] + costs.bound(first) >= best) return;
      const double total = before.totals[first] + costs.exact(first, end);
      if (total < best) {
        best = total;
        starts[end] = first;
      }
    };
    if (totals[end - 1] < kInfinity && end > 1) offer(starts[end - 1]);
    for (const Index first : open) offer(first);
    totals[end] = best;
  }

  std::vector<double> totals;
  Indices starts;
};

}  // namespace

Edges best_partition(SegmentCost& cost, Index min_rows, double penalty, Execution& execution) {
  const SegmentMoments& moments = cost.moments();
  const Index last = count(moments.cuts()) - 1;
  LazyCosts costs(cost, last + 1);
  Layer layer(last + 1);
  layer.totals[0] = 0;
  Indices open;
  Indices beaten_at(last + 1, last);
  // Splitting a segment costs at most a second set of features, so a start that trails by more
  // never recovers. It stays open until the cut that beat it is far enough back to replace it.
  const double margin = penalty + cost.penalty() * real(moments.size());

  for (Index end = 1, next = 0; end <= last; ++end) {
    if (end % 16 == 0) execution.poll();
    for (; next < end && moments.rows(next, end) >= min_rows; ++next) {
      if (layer.totals[next] < kInfinity) open.push_back(next);
    }
    layer.solve(end, layer, open, costs);
    layer.totals[end] += penalty;
    const auto closed = [&](Index first) {
      if (beaten_at[first] == last &&
          layer.totals[first] + costs.bound(first) > layer.totals[end] + margin) {
        beaten_at[first] = end;
      }
      return beaten_at[first] < next;
    };
    if (end % 8 == 0) open.erase(std::remove_if(open.begin(), open.end(), closed), open.end());
  }
  Edges edges{moments.cuts()[last]};
  for (Index end = last; end > 0; end = layer.starts[end]) {
    edges.push_back(moments.cuts()[layer.starts[end]]);
  }
  std::reverse(edges.begin(), edges.end());
  return edges;
}

Edges best_partition_into(SegmentCost& cost, Index min_rows, Index changes, Execution& execution) {
  const SegmentMoments& moments = cost.moments();
  const Index last = count(moments.cuts()) - 1;
  LazyCosts costs(cost, last + 1);
  std::vector<Layer> layers(changes + 2, Layer(last + 1));  // [k]: with k segments
  layers[0].totals[0] = 0;
  Indices open;
  for (Index end = 1; end <= last; ++end) {
    execution.poll();
    while (count(open) < end && moments.rows(count(open), end) >= min_rows) {
      open.push_back(count(open));
    }
    for (Index k = 1; k <= changes + (end == last); ++k) {
      layers[k].solve(end, layers[k - 1], open, costs);
    }
  }
  if (layers.back().totals[last] == kInfinity) return {};
  Edges edges(changes + 2, moments.cuts()[last]);
  for (Index k = changes + 1, end = last; k > 0; --k) {
    end = layers[k].starts[end];
    edges[k - 1] = moments.cuts()[end];
  }
  return edges;
}

}  // namespace regimes::changepoint
