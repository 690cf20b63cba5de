#pragma once

#include "support/vectors.hpp"

namespace regimes {

template <class Plain>
using ConstMap = Eigen::Map<
    const Plain, Eigen::Unaligned,
    std::conditional_t<Plain::IsVectorAtCompileTime, Eigen::Stride<0, 0>, Eigen::OuterStride<>>>;

/// Reads a matrix or block in place if it is laid out like `Plain`, and otherwise holds a copy.
/// Eigen::Ref<const Plain> does the same, but compiles the copying for every type that it is given.
template <class Plain>
class ConstView : public ConstMap<Plain> {
  template <class Source>
  static constexpr bool kIsAlike = bool{Source::IsRowMajor} == bool{Plain::IsRowMajor};
  template <class Source>
  static constexpr bool kFits =
      (Source::Flags & Eigen::DirectAccessBit) != 0 && int{Source::InnerStrideAtCompileTime} == 1 &&
      (Source::IsVectorAtCompileTime || (kIsAlike<Source> && !Plain::IsVectorAtCompileTime));

 public:
  template <class Source, std::enable_if_t<kFits<Source>, int> = 0>
  ConstView(const Eigen::DenseBase<Source>& source) : ConstMap<Plain>(map_of(source.derived())) {}

  template <class Source, std::enable_if_t<!kFits<Source>, int> = 0>
  ConstView(const Eigen::DenseBase<Source>& source) : ConstView(Copy{Plain(source.derived())}) {}

  /// Reads what `other` reads, and so must not outlive a copy that it holds.
  ConstView(const ConstView& other) : ConstMap<Plain>(other) {}
  ConstView& operator=(const ConstView&) = delete;

 private:
  struct Copy {
    Plain entries;
  };

  // Moving a matrix leaves its entries where they are.
  explicit ConstView(Copy&& copy)
      : ConstMap<Plain>(map_of(copy.entries)), copy_(std::move(copy.entries)) {}

  template <class Source>
  static ConstMap<Plain> map_of(const Source& source) {
    if constexpr (Plain::IsVectorAtCompileTime) {
      return {source.data(), source.size()};
    } else {
      const Index stride = kIsAlike<Source> ? source.outerStride() : 1;
      return {source.data(), source.rows(), source.cols(), Eigen::OuterStride<>(stride)};
    }
  }

  Plain copy_;
};

}  // namespace regimes
