#pragma once

#include "workspace.cuh"

// The cluster gap from one terminal to the later ones of its question, by delta-stepping.
//
// A path reaches its first cluster, and leaves its last, by a bare path, whose length the
// potentials give. So the search starts at the clusters, and holds only nodes that growth has
// brought nearer. Lane t keeps the best distance to terminal t.
template <class Index>
struct DeltaStepping {
  const DecodeArguments& args;
  Workspace<Index>& space;
  int from;

  // Fills this search's answers. Returns the distance up to which every node is final.
  DEVICE int run(int* gap_steps) {
    const int answer = lane_id() > from && lane_id() < args.num_terminals
                           ? args.answer_of[from * args.num_terminals + lane_id()]
                           : -1;
    int best = answer >= 0 ? min(args.bare[answer], int(args.limit)) : 0;
    int reach = -warp_min(-best);
    seed(reach);
    for (int low = nearest_from(0); low < reach && !space.spilled;) {
      const int high = min(low + int(args.bucket_width), reach);
      const auto is_stale = [&](int slot) {
        return space.due[slot] < high && unsigned(space.due[slot]) < space.claim[slot];
      };
      const auto relax_light = [&](int first, int second) {
        if (!space.spilled) relax(first, second, reach, true);
      };
      while (for_each_picked_pair(space.size, is_stale, relax_light) && !space.spilled) {
      }
      // The bucket is now final, so its heavy edges need relaxing only once.
      for_each_picked_pair(
          space.size, [&](int slot) { return space.due[slot] >= low && space.due[slot] < high; },
          [&](int first, int second) {
            if (space.spilled) return;
            if (answer >= 0) best = min(best, min(leave_from(first), leave_from(second)));
            relax(first, second, reach, false);
          });
      reach = -warp_min(-best);
      low = nearest_from(high);
    }
    if (answer >= 0) gap_steps[answer] = best;
    return reach;
  }

  // The statistic `visited_nodes` counts these, and the nodes whose potential is below `reach`.
  DEVICE int count_brought_within(int reach) const {
    int count = 0;
    for (int slot = 1 + lane_id(); slot < space.size; slot += kWarpLanes) {
      count += space.due[slot] < reach && potential(space.node(slot), from) >= reach;
    }
    return warp_sum(count);
  }

 private:
  DEVICE int potential(int node, int terminal) const {
    return args.potentials[node * args.num_terminals + terminal];
  }

  DEVICE void seed(int reach) {
    for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
      const int bare = slot == kBoundarySlot ? kFar : potential(space.node(slot), from);
      const int distance = bare - base_of(space.state[slot]);
      space.due[slot] = bare < kFar && distance < reach ? distance : kFar;
      space.claim[slot] = kNone;
    }
    __syncwarp();
  }

  DEVICE int nearest_from(int least) const {
    int nearest = kFar;
    for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
      if (space.due[slot] >= least) nearest = min(nearest, space.due[slot]);
    }
    return warp_min(nearest);
  }

  DEVICE int leave_from(int slot) const {
    if (slot == kNoSlot) return kFar;
    const int rest = potential(space.node(slot), lane_id());
    return rest < kFar ? space.due[slot] + rest - base_of(space.state[slot]) : kFar;
  }

  DEVICE void relax(int first, int second, int reach, bool light) {
    const int slot = lane_id() < kHalfLanes ? first : second;
    const bool has_node = slot != kNoSlot;
    const int node = has_node ? space.node(slot) : 0;
    const int distance = has_node ? space.due[slot] : 0;
    const int radius = has_node ? base_of(space.state[slot]) : 0;
    const int end = has_node ? args.first_arc[node + 1] : 0;
    int arc = (has_node ? args.first_arc[node] : 0) + lane_id() % kHalfLanes;
    __syncwarp();
    if (has_node && lane_id() % kHalfLanes == 0) space.claim[slot] = distance;
    do {
      const int to = arc < end ? args.arc_to[arc] : int(args.num_detectors);
      int other = kNoSlot, through = kFar;
      if (to != args.num_detectors) {
        other = space.find(to);
        const int covered = radius + (other == kNoSlot ? 0 : base_of(space.state[other]));
        const int left = max(0, args.arc_length[arc] - covered);
        if ((left < args.bucket_width) == light) through = distance + left;
      }
      const bool improves = through < reach && through < potential(to, from);
      if (votes(improves && other == kNoSlot)) other = space.touch(improves, to, 0, kFar);
      if (improves) atomicMin(space.due + other, through);
      arc += kHalfLanes;
    } while (votes(arc < end));
    __syncwarp();
  }
};
