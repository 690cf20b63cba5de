#include "surface/toeplitz.hpp"

#include <algorithm>
#include <cmath>

namespace regimes::surface {
namespace {

constexpr Index kVectorsAtOnce = 8;
constexpr Index kMostTasks = 8;

}  // namespace

Toeplitz::Toeplitz(ConstVectorView first_column) : size_(first_column.size()) {
  Index length = 2;
  while (length < 2 * size_ - 2) length *= 2;
  cosines_.setZero(length);
  sines_.setZero(length);
  for (Index half = 1; half < length; half *= 2) {
    for (Index k = 0; k < half; ++k) {
      cosines_[half + k] = std::cos(kPi * real(k) / real(half));
      sines_[half + k] = std::sin(kPi * real(k) / real(half));
    }
  }
  std::vector<Element> circulant(length, {Eigen::Array4d::Zero(), Eigen::Array4d::Zero()});
  for (Index k = 0; k < size_; ++k)
    circulant[k].re[0] = circulant[(length - k) % length].re[0] = first_column[k];
  transform(circulant.data(), length);
  spectrum_.resize(length);
  for (Index k = 0; k < length; ++k) spectrum_[k] = circulant[k].re[0] / real(length);
}

void Toeplitz::transform(Element* data, Index n) const {
  // Large transforms recurse, so that the later stages run within the cache.
  const double* cosines = cosines_.data();
  const double* sines = sines_.data();
  const Index last = n > 256 ? n / 2 : 1;
  for (Index half = n / 2; half >= last; half /= 2) {
    for (Element* a = data; a < data + n; a += 2 * half) {
      for (Index k = 0; k < half; ++k) {
        Element& u = a[k];
        Element& v = a[k + half];
        const Eigen::Array4d re = u.re - v.re;
        const Eigen::Array4d im = u.im - v.im;
        const double c = cosines[half + k];
        const double s = sines[half + k];
        u.re += v.re;
        u.im += v.im;
        v.re = c * re + s * im;
        v.im = c * im - s * re;
      }
    }
  }
  if (last > 1) {
    transform(data, last);
    transform(data + last, last);
  }
}

void Toeplitz::transform_back(Element* data, Index n) const {
  const double* cosines = cosines_.data();
  const double* sines = sines_.data();
  const Index first = n > 256 ? n / 2 : 1;
  if (first > 1) {
    transform_back(data, first);
    transform_back(data + first, first);
  }
  for (Index half = first; half < n; half *= 2) {
    for (Element* a = data; a < data + n; a += 2 * half) {
      for (Index k = 0; k < half; ++k) {
        Element& u = a[k];
        Element& v = a[k + half];
        const double c = cosines[half + k];
        const double s = sines[half + k];
        const Eigen::Array4d re = c * v.re - s * v.im;
        const Eigen::Array4d im = c * v.im + s * v.re;
        v.re = u.re - re;
        v.im = u.im - im;
        u.re += re;
        u.im += im;
      }
    }
  }
}

void Toeplitz::multiply_nt(ConstMatrixView x, MatrixView out, Execution& execution) const {
  const Index length = spectrum_.size();
  const Index groups = (x.rows() + kVectorsAtOnce - 1) / kVectorsAtOnce;
  const Index tasks = std::min(groups, kMostTasks);
  execution.for_each(tasks, 150 * real(x.rows() * length), [&](Index task) {
    std::vector<Element> data(length);
    for (Index group = task * groups / tasks; group < (task + 1) * groups / tasks; ++group) {
      execution.poll();
      const Index first = group * kVectorsAtOnce;
      const Index vectors = std::min(kVectorsAtOnce, x.rows() - first);
      for (Element& element : data) {
        element.re.setZero();
        element.im.setZero();
      }
      for (Index k = 0; k < size_; ++k) {
        if (vectors == kVectorsAtOnce) {
          data[k].re = x.col(k).segment<4>(first);
          data[k].im = x.col(k).segment<4>(first + 4);
          continue;
        }
        for (Index v = 0; v < vectors; ++v)
          (v < 4 ? data[k].re : data[k].im)[v % 4] = x(first + v, k);
      }
      transform(data.data(), length);
      for (Index k = 0; k < length; ++k) {
        data[k].re *= spectrum_[k];
        data[k].im *= spectrum_[k];
      }
      transform_back(data.data(), length);
      for (Index v = 0; v < vectors; ++v) {
        for (Index k = 0; k < size_; ++k)
          out(k, first + v) = (v < 4 ? data[k].re : data[k].im)[v % 4];
      }
    }
  });
}

bool Toeplitz::describes(ConstMatrixView a, Execution& execution) {
  const Index n = a.rows();
  if (n != a.cols()) return false;
  Vector by_lag(2 * n - 1);
  for (Index k = 0; k < n; ++k) by_lag[n - 1 - k] = by_lag[n - 1 + k] = a(k, 0);
  const double allowed = 1e-14 * real(n) * largest_magnitude(by_lag);
  const auto matches = [&](Index j) {
    return absolute_distance(a.col(j), by_lag.segment(n - 1 - j, n)) <= allowed;
  };
  std::atomic<bool> all{matches(n / 2)};
  execution.for_each(all ? kMostTasks : 0, 8 * real(a.size()), [&](Index task) {
    for (Index j = task * n / kMostTasks; j < (task + 1) * n / kMostTasks && all; ++j) {
      if (!matches(j)) all = false;
    }
  });
  return all;
}

}  // namespace regimes::surface
