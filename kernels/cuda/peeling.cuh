#pragma once

#include "workspace.cuh"

// Takes a first pass's forest apart from its leaves, and toggles each edge that has an odd number
// of events beyond it. Slots below `events_end` are the events: a revealed one has had its share.
template <class Shot>
DEVICE void peel(Shot& shot, int events_end, unsigned* correction) {
  const DecodeArguments& args = shot.args;
  auto& space = shot.space;
  // Each slot that is no root holds one branch. Growth's arrays now serve for these.
  int *degree = space.due, *low_end = space.state;
  unsigned* is_odd = space.claim;
  auto* high_end = space.root;
  __syncwarp();
  for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
    degree[slot] = slot == kBoundarySlot ? kFar : 0;
    is_odd[slot] = slot < events_end;
  }
  __syncwarp();
  for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
    low_end[slot] = kNoSlot;
    if (int(space.root[slot]) == slot) continue;
    const int edge = space.parity[slot], low = args.edge_low[edge];
    low_end[slot] = low == args.num_detectors ? kBoundarySlot : space.find(low);
    high_end[slot] = space.find(args.edge_high[edge]);
    atomicAdd(degree + low_end[slot], 1);
    atomicAdd(degree + high_end[slot], 1);
  }
  for (bool any_left = true; any_left;) {
    any_left = false;
    for (int slot = lane_id(); slot - lane_id() < space.size; slot += kWarpLanes) {
      __syncwarp();
      const int low = slot < space.size ? low_end[slot] : kNoSlot;
      const int high = low == kNoSlot ? 0 : high_end[slot];
      const int leaf = low != kNoSlot && degree[low] == 1 ? low : high;
      const bool is_cut = low != kNoSlot && degree[leaf] == 1, is_kept = is_cut && is_odd[leaf];
      any_left |= votes(low != kNoSlot && !is_cut) != 0;
      __syncwarp();
      if (!is_cut) continue;
      low_end[slot] = kNoSlot;
      atomicAdd(degree + (low ^ high ^ leaf), -1);
      if (!is_kept) continue;
      atomicXor(is_odd + (low ^ high ^ leaf), 1u);
      // A herald that has shortened the edge has explained it already, and says what went with it.
      if constexpr (Shot::kChangesLengths) {
        if (shot.changed.find(space.parity[slot]) >= 0) continue;
      }
      toggle_bit(correction, space.parity[slot]);
    }
  }
}
