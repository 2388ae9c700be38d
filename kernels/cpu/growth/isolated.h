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
  Node nearest;  // An event, which is this one itself if it would exit.
  Node named;    // The same, or kNoNode if it is not isolated. A pair must name each other.
  Steps radius;
  uint16_t lane;  // The way to `nearest`.
  bool may_flip;  // On that way, and only for the later of a pair.
};

// `marks` has a 1 for each of the events. `pair_limit` and kLoneEventExits, from which the choices
// are made, rule out events beyond the lanes.
template <class Block>
void find_isolated(NeighborView<Block> blocks, std::span<const Node> events, const uint8_t* marks,
                   ShotLengths*, Isolation* found) {
  // Two loops with short chains of dependence are faster than one with a long chain.
  for (size_t at = 0; at < events.size(); at++) {
    found[at].lane = uint16_t(blocks[events[at]].marked_lanes(marks + events[at]) | 1 << kLanes);
  }
  for (size_t at = 0; at < events.size(); at++) {
    const uint32_t fired = found[at].lane;
    const int lane = lowest_bit(fired);
    const LaneChoice<Block> choice = blocks.choices[blocks.first_block[events[at]]][lane];
    const Node nearest = events[at] + Node(choice.offset);
    found[at] = {nearest, nearest | -Node((fired & choice.rivals) != 0), choice.radius,
                 uint16_t(lane), choice.may_flip};
  }
}

// With lengths that change, the way through a lane to another event is at least the lane, plus
// the neighbor's shortest edge unless the neighbor is an event itself.
inline void find_isolated(NeighborView<ChangeableBlock> blocks, std::span<const Node> events,
                          const uint8_t*, ShotLengths* lengths, Isolation* found) {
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
    const Node nearest = node + (Node(block.offset[lane]) & -Node(pairs));
    found[at].nearest = nearest;
    found[at].named = nearest | -Node(!(pairs | exits));
    found[at].lane = uint16_t(lane & -int(pairs));
  }
  for (size_t at = 0; at < events.size(); at++) {
    const ChangeableBlock& block = blocks[events[at]];
    Isolation& own = found[at];
    onward[events[at]] = own.radius;
    own.radius = own.nearest == events[at] ? block.boundary_length : block.length[own.lane] / 2;
    own.may_flip = (block.flags >> own.lane & 1) & (own.nearest < events[at]);
  }
}

}  // namespace gpudecode
