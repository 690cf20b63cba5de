#include "surface/parameters.hpp"

#include <algorithm>

namespace regimes::surface {
namespace {

/// Calls visit(part, offset) for each array of parameters.
template <class Owner, class Visit>
void for_each_part(Owner& parameters, const Layout& layout, Visit visit) {
  visit(parameters.weights, layout.weights);
  visit(parameters.means, layout.means);
  visit(parameters.log_sds, layout.log_sds);
  visit(parameters.log_noises, layout.log_noises);
  for (Index j = 0; j < count(parameters.kernels); ++j) {
    for (Index d = 0; d < count(parameters.kernels[j]); ++d) {
      visit(parameters.kernels[j][d].parameters, layout.kernels[j][d]);
    }
  }
  visit(parameters.fourier_features, layout.fourier_features);
}

}  // namespace

Layout::Layout(const Parameters& parameters)
    : means(weights + parameters.weights.size()),
      log_sds(means + parameters.means.size()),
      log_noises(log_sds + parameters.log_sds.size()) {
  Index next = log_noises + parameters.log_noises.size();
  for (const Kernel& kernel : parameters.kernels) {
    Indices& offsets = kernels.emplace_back();
    for (const Correlation& part : kernel) {
      offsets.push_back(next);
      next += part.parameters.size();
    }
  }
  fourier_features = next;
  size = next + parameters.fourier_features.size();
}

Vector pack(const Parameters& parameters) {
  const Layout layout(parameters);
  Vector packed(layout.size);
  for_each_part(parameters, layout, [&](const auto& part, Index offset) {
    std::copy_n(part.data(), part.size(), packed.data() + offset);
  });
  return packed;
}

Parameters unpack(Parameters like, const Vector& packed) {
  const Layout layout(like);
  require(packed.size() == layout.size, "The parameters belong to another model.");
  for_each_part(like, layout, [&](auto& part, Index offset) {
    std::copy_n(packed.data() + offset, part.size(), part.data());
  });
  for (Index j = 0; j < count(like.kernels); ++j) {
    for (Index d = 0; d < count(like.kernels[j]); ++d)
      like.kernels[j][d].offset = layout.kernels[j][d];
  }
  return like;
}

double Prior::penalty(const Vector& theta, Vector& gradient) const {
  require(mean.size() == theta.size() && sd.size() == theta.size(),
          "The prior belongs to another model.");
  double squares = 0;
  for (Index k = 0; k < theta.size(); ++k) {
    const double deviation = (theta[k] - mean[k]) / sd[k];
    gradient[k] += deviation / sd[k];
    squares += square(deviation);
  }
  return squares / 2;
}

void Prior::add_curvature(Matrix& curvature) const {
  for (Index k = 0; k < sd.size(); ++k) curvature(k, k) += 1 / square(sd[k]);
}

}  // namespace regimes::surface
