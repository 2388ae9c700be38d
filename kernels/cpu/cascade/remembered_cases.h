#pragma once

#include <array>

#include "cascade/case.h"

namespace gpudecode {

// The outcomes of recent cases with few events, since a small model's shots repeat. Each has one
// place that it can take, and the whole of its events is the key, so no result can change.
class RememberedCases {
 public:
  RememberedCases(Node num_detectors, size_t width)
      : width_(width),
        event_bits_(std::bit_width(num_detectors)),
        num_places_(std::bit_floor(std::max<size_t>(1, kBytes / (sizeof(Entry) + 5 * width)))) {}

  bool recall(std::span<const Node> events, bool wants_gaps, Case& one) const {
    const uint64_t key = key_of(events);
    if (!key || entries_.empty()) return false;
    const size_t at = place_of(key);
    if (entries_[at].key != key || wants_gaps > entries_[at].has_gaps) return false;
    one.evidence = entries_[at].evidence;
    one.stage = entries_[at].stage;
    for (size_t k = 0; k < width_; k++) {
      one.prediction[k] = answers_[at * width_ + k] & 1;
      one.gaps[k] = Steps(answers_[at * width_ + k] >> 1);
    }
    return true;
  }

  void remember(const Case& one, bool has_gaps) {
    const uint64_t key = key_of(one.events);
    // A few shots are not worth the memory.
    if (!key || (entries_.empty() && ++num_forgotten_ < 256)) return;
    entries_.resize(num_places_);
    answers_.resize(num_places_ * width_);
    const size_t at = place_of(key);
    entries_[at] = {key, one.evidence, one.stage, has_gaps};
    for (size_t k = 0; k < width_; k++)
      answers_[at * width_ + k] = uint32_t(one.gaps[k]) << 1 | one.prediction[k];
  }

 private:
  static constexpr size_t kBytes = 4 << 20;
  struct Entry {
    uint64_t key;
    rules::Evidence evidence;
    uint8_t stage;
    bool has_gaps;
  };

  // The events side by side after a 1, or 0 if they do not fit.
  uint64_t key_of(std::span<const Node> events) const {
    if (events.size() * event_bits_ >= 64) return 0;
    uint64_t key = 1;
    for (const Node event : events) key = key << event_bits_ | event;
    return key;
  }

  size_t place_of(uint64_t key) const { return mixed(key) & (num_places_ - 1); }

  const size_t width_, event_bits_, num_places_;
  size_t num_forgotten_ = 0;
  std::vector<Entry> entries_;
  std::vector<uint32_t> answers_;  // By place and observable: twice the gap, plus the prediction.
};

}  // namespace gpudecode
