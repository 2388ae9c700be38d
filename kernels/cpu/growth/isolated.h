#pragma once

#include <utility>

#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// A LaneRule, as it applies to one event in one shot.
template <class Block>
struct LaneChoice {
  decltype(LaneRule<Block>::offset_mask) offset;  // To its partner, or 0 for the boundary.
  typename Block::Mark radius;
  uint16_t rivals;  // None, if the choice stands.
  uint8_t lane;
  bool may_flip;
};

// By round t nothing has grown further than t from an event. So two events w apart, with no other
// event within w of either and no boundary within w / 2, meet undisturbed at w / 2. And an event b
// from the boundary, with no other within 2 b, gets there undisturbed. Both can start in their
// final state.
//
// This finds each event's choice, with only the rivals that it really has. A pair must choose each
// other, and an exit chooses itself. `marks` has a 1 for each of the events. `pair_limit` and
// kLoneEventExits, from which the rules are made, rule out events beyond the lanes.
template <class Block>
LaneChoice<Block> choose_lane(NeighborView<Block> blocks, Node event, const uint8_t* marks) {
  const uint32_t place = blocks.first_block[event];
  const Block& block = blocks.blocks[place];
  const uint32_t fired = block.marked_lanes(marks + event) | 1 << kLanes;
  const LaneRule<Block> rule = blocks.rules[blocks.rules_of_block[place]][lowest_bit(fired)];
  auto choice = std::bit_cast<LaneChoice<Block>>(rule);
  choice.offset = rule.offset_mask & block.offset[lowest_bit(fired | 1 << (kLanes - 1))];
  choice.rivals &= fired;
  return choice;
}

template <class Block>
void find_isolated(NeighborView<Block> blocks, std::span<const Node> events, const uint8_t* marks,
                   ShotLengths*, LaneChoice<Block>* found) {
  for (const Node event : events) *found++ = choose_lane(blocks, event, marks);
}

// With lengths that change, the way through a lane to another event is at least the lane, plus
// the neighbor's shortest edge unless the neighbor is an event itself.
inline void find_isolated(NeighborView<ChangeableBlock> blocks, std::span<const Node> events,
                          const uint8_t*, ShotLengths* lengths,
                          LaneChoice<ChangeableBlock>* found) {
  Steps* onward = lengths->nearest();
  for (size_t at = 0; at < events.size(); at++) {
    found[at].radius = std::exchange(onward[events[at]], 0);
  }
  for (size_t at = 0; at < events.size(); at++) {
    const Node node = events[at];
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
    const bool exits = round_trip < std::min(first, next);
    found[at].offset = block.offset[lane] & -int(pairs);
    found[at].rivals = !(pairs | exits);
    found[at].lane = uint8_t(lane);
  }
  for (size_t at = 0; at < events.size(); at++) {
    const ChangeableBlock& block = blocks[events[at]];
    LaneChoice<ChangeableBlock>& own = found[at];
    onward[events[at]] = own.radius;
    own.radius = own.offset == 0 ? block.boundary_length : block.length[own.lane] / 2;
    own.may_flip = (block.flags >> own.lane & 1) & (own.offset < 0);
  }
}

}  // namespace gpudecode
