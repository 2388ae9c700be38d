#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <utility>
#include <vector>

#include "types.h"

namespace gpudecode {

// A priority queue keyed by steps. Small keys, the usual case, have a bucket each and are found
// by two bit scans. Larger keys wait in a heap. Storage is kept from one shot to the next.
class StepQueue {
 public:
  bool empty() const { return used_words_ == 0 && heap_.empty(); }

  GPUDECODE_INLINE void push(Steps key, uint32_t item) {
    if (key >= kBuckets || num_links_ == links_.size()) [[unlikely]]
      return push_slowly(key, item);
    uint64_t& word = used_buckets_[key >> 6];
    const uint64_t bit = uint64_t{1} << (key & 63);
    const uint32_t next = (word & bit) ? heads_[key] : kEnd;
    links_[num_links_] = {item, next};
    heads_[key] = num_links_++;
    word |= bit;
    used_words_ |= uint64_t{1} << (key >> 6);
  }

  Steps least_key() const {
    if (used_words_ == 0) return heap_.front().first;
    const int word = lowest_bit(used_words_);
    return word * 64 + lowest_bit(used_buckets_[word]);
  }

  // Removes every item under `key`, which must be the least. `visit` may push.
  template <class Visit>
  void drain(Steps key, Visit&& visit) {
    if (key >= kBuckets) {
      while (!heap_.empty() && heap_.front().first == key) {
        std::pop_heap(heap_.begin(), heap_.end(), std::greater<>());
        const uint32_t item = heap_.back().second;
        heap_.pop_back();
        visit(item);
      }
      return;
    }
    uint64_t& word = used_buckets_[key >> 6];
    word &= word - 1;
    used_words_ ^= uint64_t{word == 0} << (key >> 6);
    for (uint32_t at = heads_[key]; at != kEnd;) {
      const Link link = links_[at];
      at = link.next;
      visit(link.item);
    }
  }

  void clear() {
    for (; used_words_; used_words_ &= used_words_ - 1) used_buckets_[lowest_bit(used_words_)] = 0;
    num_links_ = 0;
    heap_.clear();
  }

 private:
  static constexpr Steps kBuckets = 64 * 64;
  static constexpr uint32_t kEnd = UINT32_MAX;
  struct Link {
    uint32_t item, next;
  };

  GPUDECODE_NOINLINE void push_slowly(Steps key, uint32_t item) {
    if (key >= kBuckets) {
      heap_.emplace_back(key, item);
      std::push_heap(heap_.begin(), heap_.end(), std::greater<>());
    } else {
      links_.resize(2 * links_.size() + 64);
      push(key, item);
    }
  }

  uint64_t used_words_ = 0;
  std::array<uint64_t, 64> used_buckets_{};
  std::array<uint32_t, kBuckets> heads_{};  // Meaningful only for used buckets.
  std::vector<Link> links_;
  uint32_t num_links_ = 0;
  std::vector<std::pair<Steps, uint32_t>> heap_;
};

}  // namespace gpudecode
