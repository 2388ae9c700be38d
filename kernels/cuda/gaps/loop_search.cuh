#pragma once

#include "workspace.cuh"

// Cluster gaps without potentials, for one word of observables: a lane for each. That is for
// logical loops in the bulk, and for edges that get longer.
//
// A loop shorter than the bare one meets the boundary, a cluster or a changed edge, so a search by
// delta-stepping starts from each of those. Nodes hold the flips on their way from the start, and
// an edge between two of them closes a loop. The shortest loop through the start is the sum of the
// loops that its edges close, and none of those is longer. So one of them flips the observable.
template <class Shot>
struct LoopSearch {
  Shot& shot;
  const DecodeArguments& args = shot.args;
  decltype(Shot::space)& space = shot.space;
  const int num_sources = space.size;
  int best = 0;
  int reach = 0;  // The longest of any lane. A search goes half as far.

  // Returns false if an edge got longer, and there may be a bare loop that no search would meet.
  DEVICE bool find(int* gap_steps) {
    const int answer = args.first_gap + lane_id();
    const bool has_loop = answer < args.end_gap && args.bare[answer] < kFar;
    const bool is_short = has_loop && args.bare[answer] < args.limit;
    if (shot.any_longer && args.has_bulk_loops && votes(is_short)) return false;
    best = is_short && !shot.any_longer ? args.bare[answer] : has_loop ? args.limit : 0;
    reach = warp_max(best);
    const int num_changed = shot.num_changed ? shot.changed.length : 0;
    const int num_starts = args.has_bulk_loops ? num_sources + num_changed : 1;
    FOR_ALL_LANES (own, num_starts) {
      const int node = own < num_starts ? node_of_start(own) : -1;
      FOR_BITS (lanes, votes(node >= 0)) {
        const int start = own - lane_id() + lowest_bit(lanes);
        search(min(start, num_sources), __shfl_sync(kAllLanes, node, lowest_bit(lanes)));
        if (space.spilled) return false;
        space.truncate(num_sources);
      }
    }
    if (answer < args.end_gap) gap_steps[answer] = has_loop ? best : kFar;
    return true;
  }

 private:
  DEVICE int radius_of(int slot) const { return slot == kNoSlot ? 0 : base_of(space[slot].state); }

  // Starts are the slots that are roots, and then the changed edges that meet no cluster.
  DEVICE int node_of_start(int start) const {
    if (start == kBoundarySlot) return args.num_detectors;
    if (start < num_sources) return int(space[start].root) == start ? space.node(start) : -1;
    const int edge = shot.changed.keys[start - num_sources];
    if (edge < args.num_boundary_edges) return -1;
    const EdgeRow ends = edge_at(args, edge);
    return space.find(ends.low) == kNoSlot && space.find(ends.high) == kNoSlot ? ends.low : -1;
  }

  // Clusters with a root before `first_root` have been searched from, so they are left out.
  DEVICE void search(int first_root, int start) {
    __syncwarp();
    FOR_LANES (slot, 0, num_sources) {
      space[slot].due = space[slot].claim = slot == kBoundarySlot ? 0 : kFar;
      space[slot].parity = 0;
    }
    __syncwarp();
    const bool is_boundary = start == args.num_detectors;
    FOR_ALL_LANES (edge, is_boundary ? args.num_boundary_edges : 1) {
      int to = lane_id() == 0 ? start : args.num_detectors, length = 0;
      if (is_boundary && edge < args.num_boundary_edges) {
        to = edge_at(args, edge).high;
        length = shot.length_of(edge, args.edge_lengths[edge]);
      }
      const bool is_inside = to != args.num_detectors;
      const bool exists =
          (is_boundary ? edge < args.num_boundary_edges : is_inside) && length < kFar;
      const int met = shot.meet(exists && is_inside, to), other = is_inside ? met : kBoundarySlot;
      const unsigned flips = exists && is_boundary ? args.edge_flips[edge] : 0;
      propose(to, other, exists ? max(0, length - radius_of(other)) : kFar, flips);
    }
    for (int low = 0; 2 * low < reach && !space.spilled; low = nearest_unrelaxed()) {
      const int high = min(low + args.bucket_width, (reach + 1) / 2);
      const auto is_due = [&](int slot) { return unrelaxed_distance(slot) < high; };
      const auto visit = [&](int first, int second) {
        if (!space.spilled) relax(lane_id() < kHalfLanes ? first : second, first_root);
      };
      for_each_picked_pair(space.size, is_due, visit);
    }
  }

  DEVICE int unrelaxed_distance(int slot) const {
    return unsigned(space[slot].due) < space[slot].claim ? space[slot].due : kFar;
  }

  DEVICE int nearest_unrelaxed() const {
    int nearest = kFar;
    FOR_LANES (slot, 0, space.size) nearest = min(nearest, unrelaxed_distance(slot));
    return warp_min(nearest);
  }

  DEVICE void relax(int slot, int first_root) {
    const bool has_node = slot != kNoSlot;
    const int distance = has_node ? space[slot].due : 0, radius = radius_of(slot);
    const unsigned flips = has_node ? space[slot].parity : 0;
    typename Shot::Arcs arc(shot, has_node ? space.node(slot) : -1);
    __syncwarp();
    if (has_node && lane_id() % kHalfLanes == 0) space[slot].claim = distance;
    do {
      const bool exits = arc.to == args.num_detectors;
      const int other = exits ? kBoundarySlot : shot.meet(arc.exists, arc.to);
      const bool is_open = arc.exists && (other == kNoSlot || int(space[other].root) >= first_root);
      const int through = distance + max(0, arc.length - radius - radius_of(other));
      propose(arc.to, other, is_open ? through : kFar,
              is_open ? flips ^ args.edge_flips[arc.id] : 0);
    } while (arc.advance(shot));
    __syncwarp();
  }

  DEVICE void propose(int to, int other, int through, unsigned flips) {
    const int known = other == kNoSlot ? kFar : space[other].due;
    const unsigned closed = through + known < reach ? flips ^ space[other].parity : 0;
    if (const unsigned closers = votes(closed)) {
      FOR_BITS (lanes, closers) {
        const int length = __shfl_sync(kAllLanes, through + known, lowest_bit(lanes));
        if (__shfl_sync(kAllLanes, closed, lowest_bit(lanes)) >> lane_id() & 1) {
          best = min(best, length);
        }
      }
      reach = warp_max(best);
    }
    const bool improves = through < (reach + 1) / 2 && through < known;
    if (!votes(improves)) return;
    other = space.touch(improves, to, 0, kFar);
    const bool was_least = improves && atomicMin(&space[other].due, through) > through;
    __syncwarp();
    if (was_least && space[other].due == through) space[other].parity = flips;
    __syncwarp();
  }
};
