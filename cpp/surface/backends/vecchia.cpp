#include "surface/backends/vecchia.hpp"

#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"
#include "surface/conditional_lanes.hpp"

namespace regimes::surface {
namespace {

constexpr Index kTasks = 8;
constexpr Index kLargestBlock = 128;

/// Each target from its own few rows.
class VecchiaPosterior final : public Posterior {
 public:
  VecchiaPosterior(const VecchiaBackend& backend, std::shared_ptr<const Mixture> mixture)
      : Posterior(backend.points(), std::move(mixture)), backend_(backend) {}

  Locality locality() const override { return Locality::all; }
  Table solve(ConstTableView values, Execution&) const override { return values; }

  Table project(const Targets& targets, ConstTableView solved, Execution&) const override {
    return neighbors_of(targets).apply(solved);
  }

  LogLikelihood log_likelihood(ConstTableView, Execution& execution) const override {
    return {backend_.terms(*mixture_, execution).log_likelihood};
  }

 private:
  Table smoothing_shifts(const Targets& targets, const Perturbations& perturbations,
                         Execution& execution) const override {
    const RowTable& rows = neighbors_of(targets).neighbors;
    const auto smoothed = [&](const Mixture& mixture) {
      return condition(mixture, points_, targets.points, mixture.scales_of(targets.loads), rows,
                       rows.cols(), execution)
          .apply(Table::Map(mixture.residuals.data(), mixture.rows(), 1));
    };
    const Table own = smoothed(*mixture_);
    Table shifts(targets.size(), count(perturbations.nearby));
    for (Index k = 0; k < shifts.cols(); ++k) {
      const Table moved = smoothed(*perturbations.nearby[k]);
      for (Index t = 0; t < targets.size(); ++t) shifts(t, k) = moved(t, 0) - own(t, 0);
    }
    return shifts;
  }

  VecchiaBackend backend_;
};

}  // namespace

VecchiaBackend::VecchiaBackend(Table points, ConstRowTableView sets, double weight)
    : Backend(std::move(points)), n_sets_(sets.rows()), weight_(weight) {
  const Index pairs = below(sets.cols());
  require(sets.cols() > 0 && names_rows(sets, rows()) && kLanes * pairs <= PairBlock::kMostPairs,
          "The sets of neighbours are too large, or name rows that do not exist.");
  block_rows_ = std::min(kLargestBlock, PairBlock::kMostPairs / (pairs + 1) / kLanes * kLanes);
  sets_.setConstant((n_sets_ + kLanes - 1) / kLanes * kLanes, sets.cols(), -1);
  sets_.topRows(n_sets_) = sets;
}

bool VecchiaBackend::conditions_every_row() const {
  for (Index i = 0; i < n_sets_; ++i) {
    for (Index p = 0; p < sets_.cols(); ++p) {
      if (p + 1 < sets_.cols() ? sets_(i, p) >= i : sets_(i, p) != i) return false;
    }
  }
  return n_sets_ == rows();
}

Index VecchiaBackend::n_blocks() const {
  require(n_sets_ > 0, "A likelihood needs sets of neighbours.");
  return (sets_.rows() + block_rows_ - 1) / block_rows_;
}

PairBlock VecchiaBackend::make_block(Index block) const {
  std::vector<std::pair<Index, Index>> list;
  const Index end = std::min((block + 1) * block_rows_, sets_.rows());
  list.reserve(block_rows_ * below(sets_.cols()));
  for (Index first = block * block_rows_; first < end; first += kLanes) {
    for (Index p = 0; p < sets_.cols(); ++p) {
      for (Index q = 0; q < p; ++q) {
        for (Index set = first; set < first + kLanes; ++set) {
          const bool absent = sets_(set, p) < 0 || sets_(set, q) < 0;
          list.emplace_back(absent ? 0 : sets_(set, p), absent ? 0 : sets_(set, q));
        }
      }
    }
  }
  return {points(), list};
}

const std::vector<PairBlock>& VecchiaBackend::kept_blocks(Execution& execution) const {
  return blocks_.get([&] {
    std::vector<PairBlock> blocks(n_blocks());
    execution.for_each(count(blocks), flops(count(blocks)),
                       [&](Index k) { blocks[k] = make_block(k); });
    return blocks;
  });
}

double VecchiaBackend::flops(Index blocks) const {
  return 60 * real(blocks * block_rows_ * sets_.cols() * sets_.cols());
}

double VecchiaBackend::log_likelihood(const Mixture& mixture, MixtureGradient& gradient,
                                      Execution& execution) const {
  const std::vector<PairBlock>& kept = kept_blocks(execution);
  const Index blocks = count(kept);
  const Index tasks = std::min(blocks / 4 + 1, kTasks);
  std::vector<MixtureGradient> parts(tasks, {0, 0, 0});
  Vector values = Vector::Zero(tasks);
  execution.for_each(tasks, flops(blocks), [&](Index task) {
    parts[task] = MixtureGradient(rows(), mixture.terms(), gradient.kernels.size());
    ConditionalLanes group(mixture, sets_);
    double value = 0;
    for (Index block = task; block < blocks; block += tasks) {
      execution.poll();
      group.begin_block(kept[block]);
      const Index first = block * block_rows_;
      const Index end = std::min(first + block_rows_, sets_.rows());
      for (Index set = first; set < end; set += kLanes) {
        value += group.solve(set, set - first);
        group.differentiate(
            (group.z().square() - 1) / 2, group.z(), -group.z(),
            [](BlockKernel& kernel, const double* adjoint) { kernel.backpropagate(adjoint); });
        group.add_to(parts[task]);
      }
      group.end_block(parts[task]);
    }
    values[task] = value;
  });
  for (const MixtureGradient& part : parts) {
    gradient.by_row += weight_ * part.by_row;
    gradient.kernels += weight_ * part.kernels;
  }
  return std::isfinite(sum_of(values)) ? weight_ * sum_of(values) : -kInfinity;
}

VecchiaBackend::Terms VecchiaBackend::terms(const Mixture& mixture, Execution& execution) const {
  const Index size = sets_.cols() - 1;
  Terms result{{sets_.topLeftCorner(n_sets_, size), Table(n_sets_, size), Vector(n_sets_)},
               Vector(n_sets_)};
  Vector values = Vector::Zero(n_blocks());
  execution.for_each(values.size(), flops(values.size()), [&](Index block) {
    const PairBlock pairs = make_block(block);
    ConditionalLanes group(mixture, sets_);
    group.begin_block(pairs, false);
    const Index first = block * block_rows_;
    for (Index set = first; set < std::min(first + block_rows_, n_sets_); set += kLanes) {
      values[block] += group.solve(set, set - first);
      group.write(result.conditionals);
      std::copy_n(group.z().data(), std::min(kLanes, n_sets_ - set), &result.innovations[set]);
    }
  });
  result.log_likelihood = weight_ * sum_of(values);
  return result;
}

std::unique_ptr<Posterior> VecchiaBackend::posterior(std::shared_ptr<const Mixture> mixture,
                                                     Execution&) const {
  return std::make_unique<VecchiaPosterior>(*this, std::move(mixture));
}

VecchiaBackend::Information VecchiaBackend::information(const Mixture& mixture, Index parameters,
                                                        Index sample, bool with_observed,
                                                        const Chain& chain,
                                                        Execution& execution) const {
  const std::vector<PairBlock>& kept = kept_blocks(execution);
  const Index blocks = std::clamp<Index>(sample / block_rows_, 1, count(kept));
  const Index tasks = std::min(blocks, kTasks);
  const Index size = sets_.cols();
  const Matrix zero = Matrix::Zero(parameters, parameters);
  std::vector<Information> parts(tasks, {zero, with_observed ? zero : Matrix()});
  execution.for_each(tasks, 4 * flops(blocks), [&](Index task) {
    ConditionalLanes group(mixture, sets_);
    Sensitivity sensitivity{nullptr, Table(size, mixture.terms() + 2)};
    Matrix directions(parameters, 2 * block_rows_);
    Matrix scores(parameters, block_rows_);
    for (Index k = task; k < blocks; k += tasks) {
      execution.poll();
      const Index block = (2 * k + 1) * count(kept) / (2 * blocks);
      group.begin_block(kept[block]);
      directions.setZero();
      scores.setZero();
      const Index first = block * block_rows_;
      const Index end = std::min(first + block_rows_, sets_.rows());
      for (Index set = first; set < end; set += kLanes) {
        if (!std::isfinite(group.solve(set, set - first))) continue;
        for (const bool of_mean : {true, false}) {
          MatrixView columns =
              directions.middleCols(2 * (set - first) + (of_mean ? 0 : kLanes), kLanes);
          const Lanes mean = Lanes::Constant(of_mean);
          const Lanes sd = (1 - mean) * std::sqrt(0.5);
          group.differentiate(sd, -mean, mean, [&](BlockKernel& kernel, const double* adjoint) {
            kernel.backpropagate_each(adjoint, columns);
          });
          const Lanes in_score = -group.z() * mean + (group.z().square() - 1) * sd;
          for (Index lane = 0; lane < kLanes; ++lane) {
            sensitivity.rows = &sets_(set + lane, 0);
            for (Index p = 0; p < size; ++p) {
              for (Index c = 0; c < sensitivity.by_row.cols(); ++c) {
                sensitivity.by_row(p, c) = group.derivative(lane, p, c);
              }
            }
            chain(sensitivity, columns.col(lane));
            add_scaled(scores.col(set - first + lane), in_score[lane], columns.col(lane));
          }
        }
      }
      const Index used = end - first;
      multiply_nt(directions.leftCols(2 * used), directions.leftCols(2 * used),
                  parts[task].expected, 1, 1);
      if (with_observed) multiply_nt(scores, scores, parts[task].observed, 1, 1);
    }
  });
  for (Index task = 1; task < tasks; ++task) {
    parts[0].expected += parts[task].expected;
    parts[0].observed += parts[task].observed;
  }
  const double scale = weight_ * real(count(kept)) / real(blocks);
  return {scale * parts[0].expected, scale * parts[0].observed};
}

}  // namespace regimes::surface
