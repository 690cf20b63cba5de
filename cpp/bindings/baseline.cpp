#include <algorithm>
#include <cmath>

#include "baseline/posterior.hpp"
#include "baseline/results.hpp"
#include "bindings/bindings.hpp"

// In the baseline's namespace, so that its names hide the other models' in a shared unit.
namespace regimes::baseline {
namespace {

using namespace bindings;

/// Series by component by [weight, transform, draw]. Components end at the first weight of 0.
using Posteriors = py::array_t<float, py::array::c_style>;
constexpr Index kBeforeDraw = 2;
constexpr Index kSeriesInATask = 8;

std::vector<double> numbers_field(py::handle owner, const char* name) {
  const auto values = vector_field(owner, name);
  return {values.data(), values.data() + values.size()};
}

/// The series and their design, from a `regimes._baseline.Batch`.
struct Batch {
  explicit Batch(py::handle batch)
      : collection{table_field(batch, "values"), table_field(batch, "inputs"), {}} {
    const py::object seasons = batch.attr("design");
    design.periods = numbers_field(seasons, "periods");
    design.inputs = collection.inputs.cols();
    design.effects = field<Index>(batch, "effects");
    require(0 <= design.effects && design.effects <= design.inputs, "An effect is not an input.");
    const Indices harmonics = to_indices(field<IndexArray>(seasons, "harmonics"));
    for (Index k = 0; k + 1 < count(harmonics); k += 2) {
      require(0 <= harmonics[k] && harmonics[k] < count(design.periods) && harmonics[k + 1] > 0,
              "A harmonic has no season or no order.");
      design.harmonics.push_back({harmonics[k], real(harmonics[k + 1])});
    }
    const Indices spans = to_indices(field<IndexArray>(batch, "spans"));
    const Index rows = std::min(collection.values.rows(), collection.inputs.rows());
    for (Index k = 0; k + 4 < count(spans); k += 5) {
      const Span span{spans[k], spans[k + 1], spans[k + 2], spans[k + 3], spans[k + 4]};
      require(std::min({span.channel, span.start, span.known, span.first}) >= 0 &&
                  span.channel < collection.values.cols() &&
                  std::max(span.known, span.first) <= span.end &&
                  span.start + (design.inputs > 0 ? span.end : span.known) <= rows,
              "A series lies outside its table.");
      collection.spans.push_back(span);
    }
    offsets = collection.offsets();
  }

  Index size() const { return count(collection.spans); }

  /// Calls task(number, series, execution) for each series, without the GIL.
  void each(int threads, double draws,
            const std::function<void(Index, Series&, Execution&)>& task) const {
    released(threads, [&](Execution& execution) {
      const Index run = size() > 16 * kSeriesInATask ? kSeriesInATask : 1;
      execution.for_ranges(size(), run, draws * collection.filter_flops(design),
                           [&](Index first, Index end) {
                             for (Index k = first; k < end; ++k) {
                               Series series(design, collection, k);
                               task(k, series, execution);
                             }
                           });
    });
  }

  Design design;
  Collection collection;
  Indices offsets;
};

using Task = std::function<void(Index, const Series&, const Posterior&, TableView, Execution&)>;

/// A table with a row for each row asked of each series. Those with no posterior get NaN.
FloatArray results_of(const Batch& batch, const Posteriors& posteriors, Index width, int threads,
                      const Task& task) {
  const Index size = kBeforeDraw + batch.design.parameters();
  require(
      posteriors.ndim() == 3 && posteriors.shape(0) == batch.size() && posteriors.shape(2) == size,
      "The posteriors are not those of these series.");
  const Index components = posteriors.shape(1);
  const float* stored = posteriors.data();
  FloatArray result({batch.offsets.back(), width});
  double* rows = result.mutable_data();
  batch.each(threads, real(components), [&](Index k, Series& series, Execution& execution) {
    Posterior posterior;
    for (Index c = 0; c < components; ++c) {
      const float* row = stored + (k * components + c) * size;
      if (!(row[0] > 0)) break;
      require(row[1] == 0 || row[1] == 1 || row[1] == 2, "A transform is unknown.");
      posterior.push_back({row[0],
                           static_cast<Transform>(static_cast<Index>(row[1])),
                           {row + kBeforeDraw, row + size}});
    }
    const Index length = batch.offsets[k + 1] - batch.offsets[k];
    double* out = rows + batch.offsets[k] * width;
    std::fill_n(out, length * width, std::nan(""));
    if (posterior.empty() || series.observed == 0) return;
    task(k, series, posterior, Table::Map(out, length, width), execution);
  });
  return result;
}

Sampling sampling_of(py::handle settings, const Design& design) {
  Sampling sampling{{},
                    table_field(settings, "points"),
                    to_indices(field<IndexArray>(settings, "rounds")),
                    {},
                    field<double>(settings, "power"),
                    field<Index>(settings, "elite"),
                    field<double>(settings, "inertia"),
                    field<Index>(settings, "components"),
                    field<double>(settings, "wild"),
                    field<double>(settings, "wild_at_end")};
  const auto prior = table_field(settings, "prior");
  require(prior.rows() == design.parameters() && prior.cols() == 4,
          "The prior has the wrong shape.");
  for (Index j = 0; j < prior.rows(); ++j) {
    sampling.prior.push_back({prior(j, 0), prior(j, 1), prior(j, 2), prior(j, 3)});
  }
  const auto odds = vector_field(settings, "transform_odds");
  require(odds.size() == kTransforms, "Each transform needs its odds.");
  std::copy_n(odds.data(), kTransforms, sampling.transform_odds.begin());
  Index draws = 0;
  for (const Index round : sampling.rounds) {
    require(round % kLanes == 0 && round >= sampling.elite, "A round has the wrong size.");
    draws += round;
  }
  require(draws > 0 && sampling.elite > 0 && sampling.components > 0 &&
              sampling.points.rows() >= draws && sampling.points.cols() == design.parameters(),
          "The points do not suit the rounds.");
  return sampling;
}

py::tuple infer_baselines(py::handle of, py::handle settings, const FloatArray& paces,
                          int threads) {
  const Batch batch(of);
  const Sampling sampling = sampling_of(settings, batch.design);
  require(paces.size() == batch.size(), "Each series needs a pace.");
  const Index size = kBeforeDraw + batch.design.parameters();
  Posteriors posteriors({batch.size(), sampling.components, size});
  float* stored = posteriors.mutable_data();
  std::fill_n(stored, posteriors.size(), 0.0F);
  const double* pace = paces.data();
  std::vector<Indices> wild(batch.size());
  std::vector<double> evidence(batch.size(), 0.0);
  batch.each(threads, real(sampling.points.rows()),
             [&](Index k, Series& series, Execution& execution) {
               if (series.observed < 2) return;
               Inference inference = infer(series, pace[k], sampling, execution);
               float* out = stored + k * sampling.components * size;
               for (const Component& component : inference.posterior) {
                 *out++ = static_cast<float>(component.weight);
                 *out++ = static_cast<float>(component.transform);
                 for (const double value : component.draw) *out++ = static_cast<float>(value);
               }
               wild[k] = std::move(inference.wild);
               evidence[k] = inference.log_evidence;
             });
  Indices pairs;
  for (Index k = 0; k < batch.size(); ++k) {
    for (const Index row : wild[k]) pairs.insert(pairs.end(), {k, row});
  }
  return py::make_tuple(posteriors, to_array(pairs), to_array(evidence));
}

FloatArray predict_baselines(py::handle of, const Posteriors& posteriors, double forgetting,
                             double gate, const FloatArray& deviates, int threads) {
  const Batch batch(of);
  const std::vector<double> wanted(deviates.data(), deviates.data() + deviates.size());
  return results_of(batch, posteriors, 3 + count(wanted), threads,
                    [&](Index k, const Series& series, const Posterior& posterior, TableView out,
                        Execution& execution) {
                      predict(series, posterior, batch.collection.spans[k].first,
                              {forgetting, gate}, wanted, out, execution);
                    });
}

FloatArray impute_baselines(py::handle of, const Posteriors& posteriors, int threads) {
  const Batch batch(of);
  return results_of(batch, posteriors, 2, threads,
                    [&](Index k, const Series& series, const Posterior& posterior, TableView out,
                        Execution& execution) {
                      impute(series, posterior, batch.collection.spans[k].first, out, execution);
                    });
}

FloatArray decompose_baselines(py::handle of, const Posteriors& posteriors, int threads) {
  const Batch batch(of);
  return results_of(batch, posteriors, count(batch.design.periods) + 2, threads,
                    [&](Index k, const Series& series, const Posterior& posterior, TableView out,
                        Execution& execution) {
                      decompose(series, posterior, batch.collection.spans[k].first, out, execution);
                    });
}

/// `shocks` and the result have a column for each path; `picked` has a row for each series.
FloatArray sample_baselines(py::handle of, const Posteriors& posteriors, double forgetting,
                            const IndexArray& picked, ConstTableView shocks, int threads) {
  const Batch batch(of);
  const Index paths = shocks.cols();
  require(shocks.rows() == batch.offsets.back() && picked.size() == batch.size() * paths,
          "The shocks do not suit the series.");
  const Index* picks = picked.data();
  return results_of(batch, posteriors, paths, threads,
                    [&](Index k, const Series& series, const Posterior& posterior, TableView out,
                        Execution& execution) {
                      const Span& span = batch.collection.spans[k];
                      require(span.known <= span.first,
                              "Only rows after the known ones can be sampled.");
                      Indices own(picks + k * paths, picks + (k + 1) * paths);
                      for (Index& pick : own)
                        pick = std::clamp<Index>(pick, 0, count(posterior) - 1);
                      Table rows(paths, out.rows());
                      for (Index t = 0; t < out.rows(); ++t) {
                        for (Index path = 0; path < paths; ++path)
                          rows(path, t) = shocks(batch.offsets[k] + t, path);
                      }
                      sample(series, posterior, span.first, {forgetting}, own, rows, execution);
                      for (Index t = 0; t < out.rows(); ++t) {
                        for (Index path = 0; path < paths; ++path) out(t, path) = rows(path, t);
                      }
                    });
}

/// For a batch of one series.
FloatArray remove_baseline_effects(py::handle of, const Posteriors& posteriors,
                                   const IndexArray& picked, ConstTableView shocks, int threads) {
  const Batch batch(of);
  require(batch.size() == 1 && batch.design.effects > 0 && shocks.cols() == batch.design.effects &&
              picked.size() == shocks.rows(),
          "The shocks do not suit the series.");
  Indices own = to_indices(picked);
  return results_of(batch, posteriors, shocks.rows(), threads,
                    [&](Index, const Series& series, const Posterior& posterior, TableView out,
                        Execution& execution) {
                      for (Index& pick : own)
                        pick = std::clamp<Index>(pick, 0, count(posterior) - 1);
                      remove_effects(series, posterior, batch.collection.spans[0].first, own,
                                     shocks, out, execution);
                    });
}

}  // namespace

}  // namespace regimes::baseline

void regimes::bindings::bind_baseline(py::module_& module) {
  using namespace baseline;
  module.def("infer_baselines", &infer_baselines);
  module.def("predict_baselines", &predict_baselines);
  module.def("impute_baselines", &impute_baselines);
  module.def("decompose_baselines", &decompose_baselines);
  module.def("remove_baseline_effects", &remove_baseline_effects);
  module.def("sample_baselines", &sample_baselines);
}
