#pragma once

#include <limits>
#include <vector>

#include "graph/graph.h"

namespace gpudecode {

// The bulk degree of a surface code under circuit noise. Higher degrees chain further blocks.
constexpr int kLanes = 12;

// What growth needs to know about a detector. The narrow form is one cache line.
// Lanes are sorted by length, and hold only the first of any parallel edges.
template <class Offset, class Length>
struct alignas(64) NeighborBlock {
  static constexpr Steps kNoEdge = std::min<int64_t>(std::numeric_limits<Length>::max(), kFar);
  static constexpr uint16_t kLoneEventExits = 1 << 15;

  Offset offset[kLanes];  // Neighbor minus detector.
  Length length[kLanes];  // kNoEdge in unused lanes.
  Length boundary_length;
  Length pair_limit;  // See Growth::settle_isolated.
  uint16_t used_lanes;
  uint16_t flags;  // A bit for each lane that flips an observable, and kLoneEventExits.
  uint32_t more;   // The block that continues this one, or 0.
  uint32_t boundary_label;

  Node neighbor(Node detector, int lane) const { return detector + Node(offset[lane]); }

  // A bit for each lane whose neighbor is marked. `marks` points at the detector's own mark.
  // Twelve byte loads measured three times as fast as one vector gather.
  uint32_t marked_lanes(const uint8_t* marks) const {
    uint32_t low = 0, high = 0;
#pragma GCC unroll 6
    for (int lane = kLanes / 2 - 1; lane >= 0; lane--) {
      low = 2 * low + marks[offset[lane]];
      high = 2 * high + marks[offset[lane + kLanes / 2]];
    }
    return (high << kLanes / 2 | low) & used_lanes;
  }
};

using NarrowBlock = NeighborBlock<int16_t, uint16_t>;
using WideBlock = NeighborBlock<int32_t, int32_t>;
static_assert(sizeof(NarrowBlock) == 64);

// Calls `visit(neighbor, length)` for the detector's inner edges of at most `most` steps.
template <class Block, class Visit>
void for_each_within(const Block* blocks, Node detector, Steps most, Visit&& visit) {
  most = std::min(most, Block::kNoEdge - 1);
  for (const Block* block = blocks + detector;; block = blocks + block->more) {
    for (int lane = 0; lane < kLanes; lane++) {
      if (block->length[lane] > most) return;
      visit(block->neighbor(detector, lane), Steps(block->length[lane]));
    }
    if (block->more == 0) return;
  }
}

bool fits_narrow_blocks(const Graph& graph);

// Block `v` is the first of detector `v`.
template <class Block>
std::vector<Block> make_neighbor_blocks(const Graph& graph);

}  // namespace gpudecode
