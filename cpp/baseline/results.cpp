#include "baseline/results.hpp"

#include <algorithm>
#include <cmath>

#include "baseline/predictive.hpp"
#include "support/linalg.hpp"

namespace regimes::baseline {
namespace {

Index groups_of(const Posterior& posterior) { return (count(posterior) + kLanes - 1) / kLanes; }

using ByGroup = std::vector<std::vector<Moments>>;

ByGroup by_group(const Series& series, const Posterior& posterior, Execution& execution,
                 const std::function<std::vector<Moments>(const Group&)>& pass) {
  ByGroup moments(groups_of(posterior));
  const double flops =
      3 * real(count(posterior) * series.rows()) * square(real(series.design.states()));
  execution.for_each(count(moments), flops,
                     [&](Index k) { moments[k] = pass(Group(posterior, k * kLanes)); });
  return moments;
}

ByGroup filtered(const Series& series, const Posterior& posterior, Index first,
                 const FilterOptions& options, Execution& execution) {
  return by_group(series, posterior, execution, [&](const Group& group) {
    return filter(series, group, first, options, execution);
  });
}

void set_row(const ByGroup& moments, Index row, Predictive& predictive, Execution& execution) {
  if (row % 256 == 255) execution.poll();
  for (Index k = 0; k < count(moments); ++k) predictive.set(k * kLanes, moments[k][row]);
}

}  // namespace

void predict(const Series& series, const Posterior& posterior, Index first,
             const FilterOptions& options, const std::vector<double>& deviates, TableView out,
             Execution& execution) {
  const ByGroup moments = filtered(series, posterior, first, options, execution);
  Predictive predictive(posterior, series);
  for (Index row = 0; row < out.rows(); ++row) {
    set_row(moments, row, predictive, execution);
    const auto [mean, sd] = predictive.moments();
    out(row, 0) = series.in_units(mean);
    out(row, 1) = series.unit * sd;
    out(row, 2) = std::max(moments[0][row].freedom[0], 1.0);
    for (Index k = 0; k < count(deviates); ++k) {
      out(row, 3 + k) = series.in_units(predictive.quantile(deviates[k]));
    }
  }
}

void impute(const Series& series, const Posterior& posterior, Index first, TableView out,
            Execution& execution) {
  Indices gaps;
  for (Index t = first; t < series.rows(); ++t) {
    out(t - first, 0) = series.unit * series.values[t];
    out(t - first, 1) = 0;
    if (!series.has(t)) gaps.push_back(t);
  }
  if (gaps.empty()) return;
  const ByGroup moments = by_group(series, posterior, execution, [&](const Group& group) {
    const Smoothed smoothed = smooth(series, group, true, execution);
    std::vector<Moments> own;
    for (const Index t : gaps) own.push_back(smoothed.rows[t].moments);
    return own;
  });
  Predictive predictive(posterior, series);
  for (Index k = 0; k < count(gaps); ++k) {
    set_row(moments, k, predictive, execution);
    const auto [mean, sd] = predictive.moments();
    out(gaps[k] - first, 0) = series.in_units(mean);
    out(gaps[k] - first, 1) = series.unit * sd;
  }
}

void decompose(const Series& series, const Posterior& posterior, Index first, TableView out,
               Execution& execution) {
  const Index width = out.cols();
  for (Index row = 0; row < out.rows(); ++row) std::fill_n(&out(row, 0), width, 0.0);
  for (Index k = 0; k < count(posterior); k += kLanes) {
    const Group group(posterior, k);
    const Smoothed smoothed = smooth(series, group, false, execution);
    for (Index lane = 0; lane < group.size; ++lane) {
      const Transform transform = group.transforms[lane];
      const double weight = posterior[k + lane].weight;
      for (Index t = first; t < series.rows(); ++t) {
        double sum = 0;
        double before = -series.floor;
        for (Index j = 0; j < width; ++j) {
          sum += smoothed.parts[t * width + j][lane];
          const double after = restored(transform, sum);
          out(t - first, j) += series.unit * weight * (after - before);
          before = after;
        }
      }
    }
  }
}

void sample(const Series& series, const Posterior& posterior, Index first,
            const FilterOptions& options, const Indices& picked, TableView shocks,
            Execution& execution) {
  for (Index k = 0; k < count(posterior); k += kLanes) {
    Indices lanes = picked;
    for (Index& lane : lanes) lane -= k;
    correlate(series, Group(posterior, k).draws, first, lanes, shocks, execution);
  }
  const ByGroup moments = filtered(series, posterior, first, options, execution);
  Predictive predictive(posterior, series);
  for (Index step = 0; step < shocks.cols(); ++step) {
    set_row(moments, step, predictive, execution);
    for (Index path = 0; path < shocks.rows(); ++path) {
      shocks(path, step) = series.in_units(predictive.value(picked[path], shocks(path, step)));
    }
  }
}

void remove_effects(const Series& series, const Posterior& posterior, Index first,
                    const Indices& picked, ConstTableView shocks, TableView out,
                    Execution& execution) {
  const Index size = series.design.effects;
  std::vector<double> coefficients(size);
  Effects found;
  for (Index k = 0; k < count(posterior); ++k) {
    const Index lane = k % kLanes;
    if (lane == 0) found = effects(series, Group(posterior, k), execution);
    Matrix root = Matrix::Zero(size, size);
    for (Index i = 0; i < size; ++i) {
      for (Index j = 0; j <= i; ++j) root(i, j) = found.scales[i * (i + 1) / 2 + j][lane];
    }
    if (!cholesky(root)) root.setZero();  // a series without noise
    const Transform transform = posterior[k].transform;
    for (Index path = 0; path < count(picked); ++path) {
      if (picked[path] != k) continue;
      for (Index i = 0; i < size; ++i) {
        coefficients[i] = found.means[i][lane];
        for (Index j = 0; j <= i; ++j) coefficients[i] += root(i, j) * shocks(path, j);
      }
      for (Index t = first; t < series.rows(); ++t) {
        if (!series.has(t)) continue;
        const double* x = series.regressors(t) + series.design.first_effect();
        double value = series.targets[t][transform] + series.origins[transform];
        for (Index i = 0; i < size; ++i) value -= coefficients[i] * x[i];
        value = restored(transform, value);
        out(t - first, path) = series.in_units(series.floor == 0 ? std::max(value, 0.0) : value);
      }
    }
  }
}

}  // namespace regimes::baseline
