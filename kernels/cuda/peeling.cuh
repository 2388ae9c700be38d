#pragma once

#include "workspace.cuh"

// Takes a forest apart from its leaves. One lane calls `keep(edge)` for each edge that has an odd
// number of events beyond it. Slots below `events_end` are the events: a revealed one has had its
// share.
template <class Shot, class Keep>
DEVICE void peel(Shot& shot, int events_end, Keep keep) {
  const DecodeArguments& args = shot.args;
  auto& space = shot.space;
  // Each slot that is no root holds one branch. Growth's fields now serve for these.
  const auto degree = [&](int slot) -> int& { return space[slot].due; };
  const auto is_odd = [&](int slot) -> unsigned& { return space[slot].claim; };
  const auto low_end = [&](int slot) -> int& { return space[slot].state; };
  const auto high_end = [&](int slot) -> auto& { return space[slot].root; };
  __syncwarp();
  FOR_LANES (slot, 0, space.size) {
    degree(slot) = slot == kBoundarySlot ? kFar : 0;
    is_odd(slot) = slot < events_end;
  }
  __syncwarp();
  FOR_LANES (slot, 0, space.size) {
    low_end(slot) = kNoSlot;
    if (int(space[slot].root) == slot) continue;
    const EdgeRow edge = edge_at(args, space[slot].parity);
    low_end(slot) = edge.low == args.num_detectors ? kBoundarySlot : space.find(edge.low);
    high_end(slot) = space.find(edge.high);
    atomicAdd(&degree(low_end(slot)), 1);
    atomicAdd(&degree(high_end(slot)), 1);
  }
  for (bool any_left = true; any_left;) {
    any_left = false;
    for (int slot = lane_id(); slot - lane_id() < space.size; slot += kWarpLanes) {
      __syncwarp();
      const int low = slot < space.size ? low_end(slot) : kNoSlot;
      const int high = low == kNoSlot ? 0 : high_end(slot);
      const int leaf = low != kNoSlot && degree(low) == 1 ? low : high;
      const bool is_cut = low != kNoSlot && degree(leaf) == 1, is_kept = is_cut && is_odd(leaf);
      any_left |= votes(low != kNoSlot && !is_cut) != 0;
      __syncwarp();
      if (!is_cut) continue;
      low_end(slot) = kNoSlot;
      atomicAdd(&degree(low ^ high ^ leaf), -1);
      if (!is_kept) continue;
      atomicXor(&is_odd(low ^ high ^ leaf), 1u);
      keep(space[slot].parity);
    }
  }
}
