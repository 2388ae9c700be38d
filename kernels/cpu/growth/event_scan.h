#pragma once

#include <span>
#include <vector>

#include "growth/shots.h"

namespace gpudecode {

// Lists the detection events that are to be decoded, for a group of shots at once. Reading the
// group as one run of bytes keeps short and empty shots from costing a mispredicted branch each.
class EventScanner {
 public:
  // `wanted` is packed, and marks the detectors whose events are listed.
  EventScanner(const ShotLayout& layout, std::span<const uint8_t> wanted);

  // Few enough that a byte for each of their detectors fits the first-level cache.
  size_t group_size() const { return group_size_; }

  // Returns how many shots were read, which is fewer than `count` if the next is not all bits.
  size_t scan(const Shots& shots, size_t first, size_t count, bool use_vectors);

  // The group's events, by shot and then detector, and the shot in the group that each is from.
  std::span<const Node> events() const { return {events_.data(), num_events_}; }
  const uint32_t* shot_of_event() const { return shot_of_event_.data(); }
  std::span<const Node> events_of(size_t shot) const {
    return {events_.data() + first_event_[shot], events_.data() + first_event_[shot + 1]};
  }

 private:
  void set_row_bytes(size_t row_bytes);
  size_t copy_rows(const Shots& shots, size_t first, size_t count, bool use_vectors);
  void list_events(const uint8_t* rows, size_t bytes);
  void list_events_avx2(const uint8_t* rows, size_t bytes);
  uint32_t shot_at(size_t byte) const { return uint32_t(byte * reciprocal_ >> 32); }

  const ShotLayout& layout_;
  const std::span<const uint8_t> wanted_;
  const size_t group_size_;
  size_t row_bytes_ = SIZE_MAX;
  uint64_t reciprocal_ = 0;    // 2^32 / row_bytes_, rounded up.
  std::vector<uint8_t> mask_;  // Once for each row, then zeros up to a whole stride.
  std::vector<uint8_t> rows_;  // A padded copy of the group, where one is needed.
  std::vector<uint32_t> busy_bytes_, shot_of_event_, first_event_;
  std::vector<Node> events_;
  size_t num_events_ = 0;
};

}  // namespace gpudecode
