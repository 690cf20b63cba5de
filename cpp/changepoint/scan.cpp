#include "changepoint/scan.hpp"

#include <algorithm>

namespace regimes::changepoint {
namespace {

/// Each sweep can double the changes. The search goes on from where the sweeps stop.
constexpr Index kMostSweeps = 8;
/// Far beyond any confidence level.
constexpr double kNegligibleExcess = 60;

}  // namespace

bool Scanner::is_pinned(const Change& change) const {
  return pinned_ == Pinned::all || (pinned_ == Pinned::steps && change.steps());
}

bool Scanner::allows(Kind kind, bool pinned) const {
  if ((kind & ~criterion_.kinds) != 0 || (kind != kStep && !problem_.trend())) return false;
  return pinned_ != Pinned::steps || pinned == (kind != kBend);
}

Index Scanner::end_of(const Changes& changes, Index k) const {
  return k < count(changes) ? changes[k].time : problem_.series().times();
}

Candidate Scanner::best_at(const LevelProblem::Gains& gains, Index first, Index t, bool pinned,
                           double strictness) const {
  Candidate best{{t, kStep}, -kInfinity};
  for (const Kind kind : {kStep, kBend, kBoth}) {
    const Candidate own{{t, kind}, gains[t - first][kind]};
    if (allows(kind, pinned) && margin(own, strictness) > margin(best, strictness)) best = own;
  }
  return best;
}

Candidate Scanner::best_between(const LevelProblem::Gains& gains, Index first, Index end,
                                double strictness) const {
  const Series& series = problem_.series();
  Index low = first + 1;
  Index high = end - 1;
  while (low < end && series.rows_between(first, low) < criterion_.min_rows) ++low;
  while (high > first && series.rows_between(high, end) < criterion_.min_rows) --high;
  Candidate best{{first, kStep}, -kInfinity};
  for (const Kind kind : {kStep, kBend, kBoth}) {
    if (!allows(kind, false)) continue;
    Candidate own{{first, kind}, -kInfinity};
    for (Index t = low; t <= high; ++t) {
      if (gains[t - first][kind] > own.gain) own = {{t, kind}, gains[t - first][kind]};
    }
    if (margin(own, strictness) > margin(best, strictness)) best = own;
  }
  return best;
}

std::vector<Candidate> Scanner::revised(const Changes& changes, double strictness) {
  const std::vector<Message> later = problem_.from_later(changes);
  const double between_kinds = strictness > 0 ? strictness : 1;
  std::vector<Candidate> kept;
  Message earlier = problem_.start();
  Index first = 0;
  for (Index k = 0; k < count(changes); ++k) {
    const Index end = end_of(changes, k + 1);
    const LevelProblem::Gains& gains = problem_.gains(earlier, later[k + 1], first, end);
    const bool pinned = is_pinned(changes[k]);
    Candidate best = pinned ? best_at(gains, first, changes[k].time, true, between_kinds)
                            : best_between(gains, first, end, between_kinds);
    if (best.gain == -kInfinity) best = {changes[k], 0};
    if (pinned) best.gain = kInfinity;
    if (strictness > 0 && !(margin(best, strictness) > 0)) continue;
    kept.push_back(best);
    problem_.pass_forward(earlier, first, best.change.time);
    problem_.free(earlier, best.change.kind);
    first = best.change.time;
  }
  return kept;
}

std::vector<Candidate> Scanner::additions(const Changes& changes) {
  std::vector<Candidate> found;
  if (pinned_ == Pinned::all || !(allows(kStep, false) || allows(kBend, false))) return found;
  const std::vector<Message> later = problem_.from_later(changes);
  Message earlier = problem_.start();
  for (Index k = 0, first = 0; k <= count(changes); ++k) {
    const Index end = end_of(changes, k);
    const Candidate best =
        best_between(problem_.gains(earlier, later[k], first, end), first, end, 1);
    if (best.gain > -kInfinity) found.push_back(best);
    if (k == count(changes)) break;
    problem_.pass_forward(earlier, first, end);
    problem_.free(earlier, changes[k].kind);
    first = end;
  }
  return found;
}

Changes Scanner::polished(Changes changes, double strictness) {
  bool complete = strictness == 0;
  for (Index sweep = 0; sweep < kMostSweeps; ++sweep) {
    Changes next;
    for (const Candidate& each : revised(changes, strictness)) next.push_back(each.change);
    const bool settled = next == changes;
    changes = next;
    if (settled && complete) break;
    if (strictness == 0 || sweep + 1 == kMostSweeps) continue;
    for (const Candidate& each : additions(next)) {
      if (margin(each, strictness) > 0) changes.push_back(each.change);
    }
    complete = changes.size() == next.size();
    if (settled && complete) break;
    std::sort(changes.begin(), changes.end());
  }
  return changes;
}

std::vector<Profile> Scanner::profiles(const Changes& changes) {
  const std::vector<Message> later = problem_.from_later(changes);
  std::vector<Profile> result;
  Message earlier = problem_.start();
  for (Index k = 0, first = 0; k < count(changes); ++k) {
    const Index end = end_of(changes, k + 1);
    const Index at = changes[k].time;
    const LevelProblem::Gains& gains = problem_.gains(earlier, later[k + 1], first, end);
    const double reference = margin({changes[k], gains[at - first][changes[k].kind]});
    const auto excess = [&](Index t) {
      return t == first || t == end
                 ? kInfinity
                 : reference - margin(best_at(gains, first, t, is_pinned(changes[k]), 1));
    };
    Index low = first + 1;
    Index high = end - 1;
    while (low < at && excess(low) > kNegligibleExcess) ++low;
    while (high > at && excess(high) > kNegligibleExcess) --high;
    Profile& profile = result.emplace_back();
    for (Index t = low - 1; t <= high + 1; ++t) {
      profile.time_indices.push_back(t);
      profile.excess.push_back(excess(t));
    }
    problem_.pass_forward(earlier, first, at);
    problem_.free(earlier, changes[k].kind);
    first = at;
  }
  return result;
}

}  // namespace regimes::changepoint
