#pragma once

#include "arguments.cuh"
#include "bit_rows.cuh"

constexpr int kBlockLanes = 12;

// The CPU's NarrowBlock, which neighbor_blocks.h describes.
struct alignas(16) NeighborBlock {
  static constexpr int kNoEdge = 0xffff, kLoneEventExits = 1 << 15;

  unsigned offset_pairs[kBlockLanes / 2];
  unsigned short length[kBlockLanes + 1];  // The last is the boundary's.
  unsigned short pair_limit;
  unsigned used_lanes_and_flags;
  unsigned more;
  unsigned boundary_label;

  DEVICE int offset(int lane) const { return reinterpret_cast<const short*>(offset_pairs)[lane]; }
};

DEVICE const NeighborBlock* block_at(const DecodeArguments& args, unsigned place) {
  return reinterpret_cast<const NeighborBlock*>(args.neighbor_blocks) + place;
}

// Of the edges between two nodes, the one that wins ties. It is not among the first `skipped` arcs.
DEVICE int edge_between(const DecodeArguments& args, int node, int other, int skipped) {
  int arc = args.first_arc[node] + skipped;
  ArcRow row;
  do {
    row = arc_at(args, arc++);
  } while (row.to != other);
  return row.edge;
}

// How an event would end, if it meets its nearest neighbor or the boundary undisturbed. The CPU's
// growth/isolated.h says why the rule is exact. It reads only the shot, so any lane can apply it.
struct Isolation {
  int partner;  // Another event, or the boundary. Negative if the event is not isolated.
  int radius;
  int lane;
  bool may_flip;
  unsigned boundary_label;

  // What a slot holds for the way to its partner: the edge in a first pass, and otherwise its
  // flips.
  DEVICE unsigned link(const DecodeArguments& args, int node) const {
    const bool exits = partner == args.num_detectors;
    if (!args.peels && exits) return args.label_flips[boundary_label];
    if (!args.peels && !may_flip) return 0;
    const int edge = edge_between(args, node, partner, exits ? 0 : lane);
    return args.peels ? edge : args.edge_flips[edge];
  }
};

// From the event's own side only. Reading fewer lanes at once takes fewer registers.
template <int kAtOnce = kBlockLanes>
DEVICE Isolation look_around(const DecodeArguments& args, const unsigned* events, int node) {
  const NeighborBlock* block = block_at(args, args.first_block[node]);
  const NeighborBlock copy = *block;
  unsigned fired = 0;
#pragma unroll kAtOnce / 2
  for (int lane = 0; lane < kBlockLanes; lane += 2) {
    const unsigned pair = (kAtOnce == kBlockLanes ? copy : *block).offset_pairs[lane / 2];
    fired += (bit_at(events, node + short(pair)) + 2 * bit_at(events, node + (int(pair) >> 16)))
             << lane;
  }
  fired &= copy.used_lanes_and_flags;
  const unsigned flags = copy.used_lanes_and_flags >> 16;
  // With no lane to pick, the last stands in, and `fired` or `others` voids the result.
  const unsigned others = fired & (fired - 1), last_lane = 1 << (kBlockLanes - 1);
  const int lane = lowest_bit(fired | last_lane), length = block->length[lane];
  const int next_length = block->length[lowest_bit(others | last_lane)];
  const int neighbor = node + block->offset(lane);
  const bool pairs = fired && !(others && next_length == length) && length < copy.pair_limit;
  const bool exits = !fired && flags & NeighborBlock::kLoneEventExits;
  return {pairs   ? neighbor
          : exits ? args.num_detectors
                  : -1,
          exits ? copy.length[kBlockLanes] : length / 2, lane,
          bool((flags | args.unflagged_lanes) >> lane & 1), copy.boundary_label};
}

// A pair needs each event to name the other.
DEVICE Isolation isolate(const DecodeArguments& args, const unsigned* events, int node) {
  Isolation found = look_around(args, events, node);
  const bool pairs = unsigned(found.partner) < unsigned(args.num_detectors);
  if (pairs && look_around(args, events, found.partner).partner != node) found.partner = -1;
  return found;
}

// Adds an isolated event's share to the flips, or in a first pass to the correction.
DEVICE void settle(const DecodeArguments& args, int node, const Isolation& found, unsigned& flips,
                   unsigned* correction) {
  if (found.partner < node) return;  // Its partner does it.
  const unsigned link = found.link(args, node);
  if (args.peels) {
    toggle_bit(correction, link);
  } else {
    flips ^= link;
  }
}
