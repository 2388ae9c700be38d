#pragma once

#include <utility>

#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// By round t nothing has grown further than t from an event. So two events w apart, with no other
// event within w of either and no boundary within w / 2, meet undisturbed at w / 2. And an event b
// from the boundary, with no other within 2 b, gets there undisturbed. Both can start in their
// final state.
struct Isolation {
  SlotId partner;  // The slot itself if it has none. A pair needs each to name the other.
  uint16_t lane;   // The partner's.
  bool exits;
};

// `pair_limit` and kLoneEventExits rule out events beyond the lanes.
template <class Block>
void find_isolated(NeighborView<Block> blocks, const Clusters& clusters, ShotLengths*,
                   Isolation* found) {
  const SlotId end = clusters.num_slots;
  const uint8_t* touched = clusters.touched.data();
  const SlotId* slot_of = clusters.slot_of.data();
  const Slot* slots = clusters.slots.data();
  for (SlotId id = 1; id < end; id++) {
    const Node node = slots[id].node, later = slots[std::min(id + kLookAhead, end - 1)].node;
    prefetch(blocks.first_block + later);
    prefetch(slot_of + later);
    prefetch(touched + later);
    const Block& block = blocks[node];
    const uint32_t fired = block.marked_lanes(touched + node);
    // With no lane to pick, the last stands in, and `fired` or `others` voids the result.
    constexpr uint32_t kLastLane = 1 << (kLanes - 1);
    const uint32_t others = fired & (fired - 1);
    const int lane = lowest_bit(fired | kLastLane);
    const Steps length = block.length[lane];
    const bool tied = (others != 0) & (block.length[lowest_bit(others | kLastLane)] == length);
    const bool pairs = (fired != 0) & !tied & (length < Steps(block.pair_limit));
    found[id] = {slot_of[node + (Node(block.offset[lane]) & -Node(pairs))], uint16_t(lane),
                 bool((fired == 0) & ((block.flags & Block::kLoneEventExits) != 0))};
  }
}

// With lengths that change, the way through a lane to another event is at least the lane, plus
// the neighbor's shortest edge unless the neighbor is an event itself.
inline void find_isolated(NeighborView<ChangeableBlock> blocks, const Clusters& clusters,
                          ShotLengths* lengths, Isolation* found) {
  Steps* onward = lengths->nearest();
  for (SlotId id = 1; id < clusters.num_slots; id++) {
    found[id].partner = SlotId(std::exchange(onward[clusters.slots[id].node], 0));
  }
  for (SlotId id = 1; id < clusters.num_slots; id++) {
    const Node node = clusters.slots[id].node;
    const ChangeableBlock& block = blocks[node];
    const auto [first, lanes] = block.least_ways(onward + node);
    Steps next = kFar;
    for (const ChangeableBlock* more = &block; more->more;) {
      more = blocks.after(*more);
      next = std::min(next, more->least_ways(onward + node).first);
    }
    const int lane = lowest_bit(lanes);
    const Steps round_trip = 2 * block.boundary_length;
    const bool pairs = (first == block.length[lane]) & ((lanes & (lanes - 1)) == 0) &
                       (first < std::min(next, round_trip));
    found[id].lane = pairs ? lane : kLanes;
    found[id].exits = round_trip < std::min(first, next);
  }
  for (SlotId id = 1; id < clusters.num_slots; id++) {
    const Node node = clusters.slots[id].node;
    onward[node] = Steps(found[id].partner);
    const int lane = found[id].lane;
    found[id].partner = lane < kLanes ? clusters.slot_of[blocks[node].neighbor(node, lane)] : id;
  }
}

}  // namespace gpudecode
