#pragma once

#include <array>
#include <vector>

#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// Grown shots that wait for a sweep, one for each vector lane. Only their sources, radii and
// changed edges are kept, which is all that a gap between boundaries needs.
class ShotLanes {
 public:
  static constexpr size_t kShots = 16;
  // Where edges may have got longer, radii and the bound must leave the longest out of reach.
  static constexpr Steps kLongest = INT16_MAX / 2, kMostRadius = 4000, kMostLimit = 8000;
  struct Grown {
    Node node;
    Steps radius;
    uint32_t lane;
  };

  struct Changed {
    EdgeId edge;
    int16_t length;
    uint16_t lane;
  };

  size_t size() const { return size_; }
  bool is_full() const { return size_ == kShots; }
  size_t shot(size_t lane) const { return shots_[lane]; }
  std::span<const Grown> grown() const { return {grown_.data(), first_[size_]}; }

  std::span<const Changed> changed() const { return changed_; }

  bool any_longer() const { return any_longer_; }

  void clear() { size_ = 0, any_longer_ = false, changed_.clear(); }

  // `lengths` is null where they are the graph's own.
  void add(const Clusters& clusters, const ShotLengths* lengths, size_t shot) {
    const uint32_t lane = size_;
    if (lengths) {
      any_longer_ |= lengths->any_longer();
      changed_.resize(changed_.size() + lengths->changed().size());
      auto next = changed_.end() - lengths->changed().size();
      for (const EdgeId edge : lengths->changed())
        *next++ = {edge, int16_t(std::min(lengths->of(edge), kLongest)), uint16_t(lane)};
    }
    Grown* added = take_lane(shot, clusters.num_slots - 1, clusters.num_events);
    for (const Slot& source : clusters.sources()) *added++ = {source.node, source.base, lane};
  }

  void add(const ShotLanes& other, size_t its_lane) {
    const uint32_t lane = size_;
    const std::span<const Grown> sources = other.grown_in(its_lane);
    Grown* added = take_lane(other.shot(its_lane), sources.size(), other.num_events_[its_lane]);
    for (const Grown& source : sources) *added++ = {source.node, source.radius, lane};
  }

  // `clusters` must be those that the shot grew in, so that they have room.
  void put_back(size_t lane, Clusters& clusters) const {
    clusters.clear();
    clusters.num_events = num_events_[lane];
    SlotId id = 1;
    for (const Grown& source : grown_in(lane)) {
      clusters.touched[source.node] = 1;
      clusters.slot_of[source.node] = id;
      clusters.slots[id].node = source.node;
      clusters.slots[id++].base = source.radius;
    }
    clusters.num_slots = id;
  }

 private:
  std::span<const Grown> grown_in(size_t lane) const {
    return {grown_.data() + first_[lane], grown_.data() + first_[lane + 1]};
  }

  Grown* take_lane(size_t shot, size_t num_sources, uint32_t num_events) {
    const size_t lane = size_++;
    shots_[lane] = shot, num_events_[lane] = num_events;
    first_[lane + 1] = first_[lane] + num_sources;
    if (grown_.size() < first_[lane + 1]) grown_.resize(2 * first_[lane + 1]);
    return grown_.data() + first_[lane];
  }

  uint32_t size_ = 0;
  bool any_longer_ = false;
  std::array<size_t, kShots> shots_{};
  std::array<uint32_t, kShots> num_events_{};
  std::array<size_t, kShots + 1> first_{};
  std::vector<Grown> grown_;
  std::vector<Changed> changed_;
};

}  // namespace gpudecode
