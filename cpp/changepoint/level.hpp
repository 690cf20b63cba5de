#pragma once

// A level that is a straight line between changes, under ARMA errors, by generalized least squares.
// All rows on one side of a time cost a quadratic in the level, slope and signal there. Passing
// these along takes O(N) however many changes there are, and two of them give the exact gain of a
// change between them.

#include <array>
#include <functional>

#include "changepoint/family.hpp"
#include "changepoint/noise.hpp"

namespace regimes::changepoint {

/// What a change frees. A step's time is the first after it, and a bend's is its vertex.
enum Kind : int { kStep = 1, kBend = 2, kBoth = 3 };

struct Change {
  Index time;
  Kind kind = kStep;

  bool steps() const { return (kind & kStep) != 0; }
  bool bends() const { return (kind & kBend) != 0; }
  bool operator==(const Change& other) const { return time == other.time && kind == other.kind; }
  bool operator<(const Change& other) const {
    return time != other.time ? time < other.time : kind < other.kind;
  }
};
using Changes = std::vector<Change>;

/// s' J s - 2 h' s, for s = (level, slope, the errors' signal over its sd).
struct Message {
  double ll = 0, ls = 0, la = 0, ss = 0, sa = 0, aa = 0;
  double l = 0, s = 0, a = 0;
};

/// The level's value at a segment's first time, and what it gains each step.
struct Line {
  double level, slope;
};

class LevelProblem {
 public:
  /// Without a `trend` every slope is zero.
  LevelProblem(const Series& series, Working working, const Noise& noise, bool trend);

  const Series& series() const { return series_; }
  bool trend() const { return trend_; }
  Vector& response() { return response_; }

  /// A line for each segment.
  std::vector<Line> solve(const Changes& changes) const;

  /// The Gram matrix of the whitened [columns, response], less what the level explains of each.
  /// `fill` writes one row of the columns. `rounding` gets the error of each diagonal entry.
  Matrix gram(const Changes& changes, Index columns,
              const std::function<void(Index, double*)>& fill, Vector& rounding) const;

  /// Before any row.
  Message start() const;
  /// With the rows of times [first, end), from and to a message that is at their times.
  void pass_forward(Message& message, Index first, Index end) const;
  /// For each segment, the message at its last time from all later rows.
  std::vector<Message> from_later(const Changes& changes) const;
  void free(Message& message, Kind kind) const;

  /// What a change of each kind would gain at each time in (first, end), where there is none, given
  /// the messages at `first` and at `end - 1`. Indexed by the time less `first`, then by `Kind`.
  using Gains = std::vector<std::array<double, 4>>;
  const Gains& gains(Message earlier, Message later, Index first, Index end);

 private:
  void observe(Message& message, Index t) const;
  /// What a move does with a message's entry for the signal, `a`.
  struct Passage {
    double explained = 0, to_level = 0, to_slope = 0, to_signal = 0;
  };
  void slide(Message& message, double gap) const;
  /// From the time before t to t, or back.
  template <bool kForward>
  Passage move(Message& message, Index t) const;

  const Series& series_;
  Vector response_;
  Vector roots_;       // of the weights
  Vector precisions_;  // of each row's white noise
  Vector carry_;
  Arma arma_;
  double loading_;  // the signal's sd
  bool trend_;
  std::vector<Message> later_;
  Gains gains_;
};

}  // namespace regimes::changepoint
