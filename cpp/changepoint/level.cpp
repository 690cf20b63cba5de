#include "changepoint/level.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "support/matrices.hpp"

namespace regimes::changepoint {
namespace {

/// The precision of a free level or slope. It settles one that no row speaks of at zero.
constexpr double kVague = 1e-10;
constexpr Index kBufferedRows = 128;

/// The inverse of the two messages' sum, and its minimizer.
struct Joined {
  Joined(const Message& a, const Message& b) {
    const double jll = a.ll + b.ll;
    const double jls = a.ls + b.ls;
    const double jla = a.la + b.la;
    const double jss = a.ss + b.ss;
    const double jsa = a.sa + b.sa;
    const double jaa = a.aa + b.aa;
    const double cll = jss * jaa - jsa * jsa;
    const double cls = jla * jsa - jls * jaa;
    const double cla = jls * jsa - jla * jss;
    const double determinant = jll * cll + jls * cls + jla * cla;
    const double scale = determinant > 0 ? 1 / determinant : 0;
    inverse.ll = scale * cll;
    inverse.ls = scale * cls;
    inverse.la = scale * cla;
    inverse.ss = scale * (jll * jaa - jla * jla);
    inverse.sa = scale * (jls * jla - jll * jsa);
    inverse.aa = scale * (jll * jss - jls * jls);
    best = solve({a.l + b.l, a.s + b.s, a.a + b.a});
  }

  using Triple = std::array<double, 3>;
  static double inner(const Triple& u, const Triple& v) {
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2];
  }
  Triple solve(const Triple& v) const {
    return {inner({inverse.ll, inverse.ls, inverse.la}, v),
            inner({inverse.ls, inverse.ss, inverse.sa}, v),
            inner({inverse.la, inverse.sa, inverse.aa}, v)};
  }

  Message inverse;
  Triple best;
};

/// A jump d costs d' N d + 2 g' d, where N = J_before (J_before + J_after)^-1 J_after.
std::array<double, 4> jump_gains(const Message& before, const Message& after, bool trend) {
  const Joined joined(before, after);
  const Joined::Triple on_level{after.ll, after.ls, after.la};
  const Joined::Triple on_slope{after.ls, after.ss, after.sa};
  const Joined::Triple level_before{before.ll, before.ls, before.la};
  const Joined::Triple through_level = joined.solve(on_level);
  const double g_level = Joined::inner(on_level, joined.best) - after.l;
  const double n_level = Joined::inner(level_before, through_level);
  const double step = n_level > 0 ? square(g_level) / n_level : 0;
  if (!trend) return {0, step, 0, 0};
  const Joined::Triple slope_before{before.ls, before.ss, before.sa};
  const double g_slope = Joined::inner(on_slope, joined.best) - after.s;
  const double n_slope = Joined::inner(slope_before, joined.solve(on_slope));
  const double n_cross = Joined::inner(slope_before, through_level);
  const double share = n_level > 0 ? n_cross / n_level : 0;
  const double n_rest = n_slope - share * n_cross;
  const double rest = n_rest > 1e-9 * n_slope ? square(g_slope - share * g_level) / n_rest : 0;
  return {0, step, n_slope > 0 ? square(g_slope) / n_slope : 0, step + rest};
}

/// Sums outer products, many at a time.
class OuterProducts {
 public:
  explicit OuterProducts(Matrix& total) : total_(total), buffer_(total.rows(), kBufferedRows) {}

  double* next() {
    if (used_ == kBufferedRows) flush();
    return &buffer_(0, used_++);
  }

  void add(double factor, const std::vector<double>& values) {
    double* out = next();
    for (Index j = 0; j < count(values); ++j) out[j] = factor * values[j];
  }

  void flush() {
    multiply_nt(buffer_.leftCols(used_), buffer_.leftCols(used_), total_, 1, 1);
    used_ = 0;
  }

 private:
  Matrix& total_;
  Matrix buffer_;
  Index used_ = 0;
};

}  // namespace

LevelProblem::LevelProblem(const Series& series, Working working, const Noise& noise, bool trend)
    : series_(series),
      response_(std::move(working.response)),
      roots_(std::move(working.weights)),
      precisions_(noise.excess),
      carry_(noise.carry(series)),
      arma_(noise.arma),
      loading_(std::sqrt(noise.arma.share)),
      trend_(trend) {
  set_product(roots_, 1, roots_, noise.weights);
  set_roots(roots_, roots_);
  precisions_.array() += arma_.white();
  precisions_ = reciprocals_of(precisions_);
}

Message LevelProblem::start() const {
  Message message;
  message.ll = series_.intercept ? kVague : 1;
  message.ss = trend_ ? kVague : 1;
  message.aa = 1;
  return message;
}

inline void LevelProblem::observe(Message& message, Index t) const {
  for (Index i = series_.starts[t]; i < series_.starts[t + 1]; ++i) {
    const double on_level = series_.intercept ? roots_[i] : 0;
    const double value = roots_[i] * response_[i] * precisions_[i];
    message.ll += precisions_[i] * on_level * on_level;
    message.la += precisions_[i] * on_level * loading_;
    message.aa += precisions_[i] * loading_ * loading_;
    message.l += on_level * value;
    message.a += loading_ * value;
  }
}

inline void LevelProblem::slide(Message& m, double gap) const {
  if (!trend_) return;
  m.ss += gap * (gap * m.ll - 2 * m.ls);
  m.ls -= gap * m.ll;
  m.sa -= gap * m.la;
  m.s -= gap * m.l;
}

/// The signal at t is `kept` times the one before, plus a shock whose variance is `fresh`.
template <bool kForward>
inline LevelProblem::Passage LevelProblem::move(Message& m, Index t) const {
  slide(m, kForward ? series_.gap(t) : -series_.gap(t));
  if (loading_ == 0) return {};
  const double decay = arma_.decay(series_.gap(t));
  const double kept = decay * carry_[t];
  const double fresh = 1 - square(decay);
  const double scale = 1 / (fresh * m.aa + (kForward ? square(kept) : 1));
  const Passage passage{fresh * scale, fresh * scale * m.la, fresh * scale * m.sa, kept * scale};
  m.ll -= passage.to_level * m.la;
  m.ls -= passage.to_level * m.sa;
  m.ss -= passage.to_slope * m.sa;
  m.l -= passage.to_level * m.a;
  m.s -= passage.to_slope * m.a;
  m.la *= passage.to_signal;
  m.sa *= passage.to_signal;
  m.a *= passage.to_signal;
  m.aa *= kForward ? scale : square(kept) * scale;
  return passage;
}

void LevelProblem::free(Message& m, Kind kind) const {
  if ((kind & kStep) != 0 && series_.intercept) {
    const double scale = m.ll > 0 ? 1 / m.ll : 0;
    m.ss -= scale * m.ls * m.ls;
    m.sa -= scale * m.ls * m.la;
    m.aa -= scale * m.la * m.la;
    m.s -= scale * m.ls * m.l;
    m.a -= scale * m.la * m.l;
    m.ls = m.la = m.l = 0;
    m.ll = kVague;
  }
  if ((kind & kBend) != 0) {
    const double scale = m.ss > 0 ? 1 / m.ss : 0;
    m.ll -= scale * m.ls * m.ls;
    m.la -= scale * m.ls * m.sa;
    m.aa -= scale * m.sa * m.sa;
    m.l -= scale * m.ls * m.s;
    m.a -= scale * m.sa * m.s;
    m.ls = m.sa = m.s = 0;
    m.ss = kVague;
  }
}

void LevelProblem::pass_forward(Message& message, Index first, Index end) const {
  Message own = message;
  for (Index t = first; t < end; ++t) {
    observe(own, t);
    if (t + 1 < series_.times()) move<true>(own, t + 1);
  }
  message = own;
}

std::vector<Message> LevelProblem::from_later(const Changes& changes) const {
  Message message = start();
  message.aa = 0;  // the signal's prior is in the earlier message
  std::vector<Message> messages(changes.size() + 1, message);
  Index t = series_.times() - 1;
  for (Index k = count(changes) - 1; k >= 0; --k) {
    for (; t >= changes[k].time; --t) {
      observe(message, t);
      if (t == changes[k].time) free(message, changes[k].kind);
      move<false>(message, t);
    }
    messages[k] = message;
  }
  return messages;
}

std::vector<Line> LevelProblem::solve(const Changes& changes) const {
  const std::vector<Message> later = from_later(changes);
  std::vector<Line> lines;
  Message message = start();
  for (Index k = 0, first = 0; k <= count(changes); ++k) {
    const Index last = (k < count(changes) ? changes[k].time : series_.times()) - 1;
    pass_forward(message, first, last);
    observe(message, last);
    const Joined joined(message, later[k]);
    const double slope = joined.best[1];
    lines.push_back({joined.best[0] - slope * (series_.ticks[last] - series_.ticks[first]), slope});
    if (k == count(changes)) break;
    first = last + 1;
    move<true>(message, first);
    free(message, changes[k].kind);
  }
  return lines;
}

const LevelProblem::Gains& LevelProblem::gains(Message earlier, Message later, Index first,
                                               Index end) {
  later_.resize(end - first);
  gains_.resize(end - first);
  for (Index t = end - 1; t > first; --t) {
    observe(later, t);
    later_[t - first] = later;
    move<false>(later, t);
  }
  for (Index t = first + 1; t < end; ++t) {
    observe(earlier, t - 1);
    move<true>(earlier, t);
    gains_[t - first] = jump_gains(earlier, later_[t - first], trend_);
  }
  return gains_;
}

/// The forward pass for all columns at once. Each unknown that it eliminates takes its part of
/// the Gram matrix with it.
Matrix LevelProblem::gram(const Changes& changes, Index columns,
                          const std::function<void(Index, double*)>& fill, Vector& rounding) const {
  const Index size = columns + 1;
  Matrix total = Matrix::Zero(size, size);
  Matrix taken = total;
  OuterProducts seen(total);
  OuterProducts explained(taken);
  std::vector<double> l(size, 0.0);
  std::vector<double> s(size, 0.0);
  std::vector<double> a(size, 0.0);
  Message m = start();
  const auto eliminate = [&](std::vector<double>& own, double pivot, std::vector<double>& first,
                             double on_first, std::vector<double>& second, double on_second) {
    if (pivot > 0) {
      explained.add(1 / std::sqrt(pivot), own);
      for (Index j = 0; j < size; ++j) {
        first[j] -= on_first / pivot * own[j];
        second[j] -= on_second / pivot * own[j];
      }
    }
    std::fill(own.begin(), own.end(), 0.0);
  };
  const auto release = [&](const Change& change) {
    if (change.steps() && series_.intercept) {
      eliminate(l, m.ll, s, m.ls, a, m.la);
      free(m, kStep);
    }
    if (change.bends()) {
      eliminate(s, m.ss, l, m.ls, a, m.sa);
      free(m, kBend);
    }
  };

  auto next = changes.begin();
  for (Index t = 0; t < series_.times(); ++t) {
    if (t > 0) {
      const double gap = trend_ ? series_.gap(t) : 0;
      const Passage passage = move<true>(m, t);
      if (loading_ > 0) explained.add(std::sqrt(passage.explained), a);
      for (Index j = 0; j < size; ++j) {
        s[j] -= gap * l[j] + passage.to_slope * a[j];
        l[j] -= passage.to_level * a[j];
        a[j] *= passage.to_signal;
      }
    }
    if (next != changes.end() && next->time == t) release(*next++);
    for (Index i = series_.starts[t]; i < series_.starts[t + 1]; ++i) {
      const double root = std::sqrt(precisions_[i]);
      const double on_level = series_.intercept ? root * roots_[i] : 0;
      const double scale = root * roots_[i];
      double* row = seen.next();
      fill(i, row);
      row[columns] = response_[i];
      for (Index j = 0; j < size; ++j) {
        row[j] *= scale;
        l[j] += on_level * row[j];
        a[j] += root * loading_ * row[j];
      }
    }
    observe(m, t);
  }
  release({0, kBoth});
  explained.add(1 / std::sqrt(m.aa), a);
  seen.flush();
  explained.flush();
  set_scaled(rounding, 1e-11, diagonal_of(total));
  total -= taken;
  return total;
}

}  // namespace regimes::changepoint
