#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace gpudecode {

// A number for some of the keys below a size, and kAbsent for the rest. Its memory follows the keys
// that it has, so that a model of many independent parts can keep one for each observable.
class PartialMap {
 public:
  static constexpr int32_t kAbsent = -1;
  using Entry = std::pair<uint32_t, int32_t>;

  PartialMap() = default;
  PartialMap(size_t size, std::vector<Entry> sorted) : size_(size), entries_(std::move(sorted)) {
    if (size <= 64 * entries_.size()) dense_ = to_dense();
  }

  const std::vector<Entry>& entries() const { return entries_; }

  int32_t operator[](uint32_t key) const {
    if (!dense_.empty()) [[likely]]
      return dense_[key];
    const auto found = std::ranges::lower_bound(entries_, key, {}, &Entry::first);
    return found != entries_.end() && found->first == key ? found->second : kAbsent;
  }

  std::vector<int32_t> to_dense() const {
    std::vector<int32_t> values(size_, kAbsent);
    for (const auto& [key, value] : entries_) values[key] = value;
    return values;
  }

 private:
  size_t size_ = 0;
  std::vector<Entry> entries_;
  std::vector<int32_t> dense_;  // Empty where few keys have a number.
};

}  // namespace gpudecode
