#pragma once

#include "workspace.cuh"

// What a search finds.
enum class Measure {
  kDistance,  // The cluster gap from one terminal to the later ones of its loop set.
  kHops,      // The same, but distances start again at each source. Only "within the bound" counts.
  kNearness,  // The nodes near any source or the boundary.
};

// A search by delta-stepping, after growth.
//
// A path reaches its first cluster or changed edge, and leaves its last, by a bare path, whose
// length the potentials give. So the search starts at those, and holds only nodes that they bring
// nearer. Lane t keeps the best distance to terminal t. Potentials know nothing of edges that got
// longer, which make the answer a lower bound.
template <class Shot>
struct DeltaStepping {
  // Growth has ended, so this flag is free to mark the slots that are not sources.
  static constexpr int kOnlyReached = kActive;

  Shot& shot;
  Measure measure;
  int from;
  const DecodeArguments& args = shot.args;
  decltype(Shot::space)& space = shot.space;
  const bool is_nearness = measure == Measure::kNearness;
  const int* potentials = is_nearness ? args.boundary_distance : args.potentials + from;
  const int stride = is_nearness ? 1 : args.num_terminals;
  const int width = measure == Measure::kDistance ? args.bucket_width : kFar;
  const int answer = !is_nearness && lane_id() > from&& lane_id() < args.num_terminals
                         ? args.gap_of_pair[from * args.num_terminals + lane_id()]
                         : -1;
  int best = answer >= 0 ? min(args.bare[answer], args.limit) : 0;
  int reach = 0;  // In the end, every node nearer than this is final.

  DEVICE void run() {
    update_reach();
    const bool meets_change = seed();
    int low = nearest_from(0);
    if (!meets_change && low >= reach) return;
    while (low < reach && !space.spilled) {
      const int high = min(low + width, reach);
      // Light edges are relaxed until the bucket is final. Then its heavy edges need it only once.
      for (bool light = true, again = true; again;) {
        again = for_each_picked_pair(
            space.size,
            [&](int slot) {
              const int distance = space[slot].due;
              return distance < high &&
                     (light ? unsigned(distance) < space[slot].claim : distance >= low);
            },
            [&](int first, int second) {
              if (!space.spilled) relax(first, second, light);
            });
        if (!light || space.spilled) break;
        light = again;
        again = again || width < reach;
      }
      update_reach();
      low = nearest_from(high);
    }
    if constexpr (Shot::kChangesLengths) leave_by_changed_edges();
  }

  // How many more nodes are within reach than the potentials say, less the sources if asked.
  DEVICE int count_brought_within(bool counts_sources) const {
    int count = 0;
    FOR_LANES (slot, 1, space.size) {
      const bool counts = counts_sources || space[slot].state & kOnlyReached;
      const bool was_within = potential(space.node(slot)) < reach;
      count += counts ? space[slot].due < reach && !was_within : -was_within;
    }
    return warp_sum(count);
  }

 private:
  DEVICE int potential(int node) const { return potentials[(long long)node * stride]; }
  DEVICE int radius_of(int slot) const { return slot == kNoSlot ? 0 : base_of(space[slot].state); }
  DEVICE void update_reach() { reach = is_nearness ? args.extra_reach : warp_max(best); }

  // Returns whether a changed edge is within reach.
  DEVICE bool seed() {
    bool meets_change = false;
    FOR_LANES (slot, 0, space.size) {
      const int bare = slot == kBoundarySlot ? kFar : potential(space.node(slot));
      const bool starts = bare < kFar && bare - radius_of(slot) < reach;
      space[slot].due = !starts ? kFar : measure == Measure::kHops ? 0 : bare - radius_of(slot);
      if (is_nearness && slot != kBoundarySlot) space[slot].due = 0;
      space[slot].claim = kNone;
    }
    __syncwarp();
    if constexpr (Shot::kChangesLengths) {
      for_each_changed([&](int edge, int length) {
        const bool is_near = edge >= 0 && (is_nearness || args.edge_potentials[edge] < reach);
        if (!votes(is_near)) return;
        meets_change = true;
        const EdgeRow ends = is_near ? edge_at(args, edge) : EdgeRow{};
        int to = ends.high, distance = kFar;
        if (is_near && edge >= args.num_boundary_edges) {
          // Only the end that is nearer the start can bring the other nearer.
          if (potential(ends.low) > potential(ends.high)) to = ends.low;
          distance = min(potential(ends.low), potential(ends.high));
        } else if (is_near && (is_nearness || args.edge_terminals[edge] >> from & 1)) {
          distance = 0;
        }
        const int other = shot.meet(distance < reach, to);
        propose(to, other, distance + max(0, length - radius_of(other)));
        __syncwarp();
      });
    }
    return meets_change;
  }

  // All lanes call `visit(edge, length)`. The edge is negative for those that have none.
  template <class Visit>
  DEVICE void for_each_changed(Visit visit) {
    for (int at = lane_id(); shot.num_changed && at - lane_id() < shot.changed.length;
         at += kWarpLanes) {
      const int length = at < shot.changed.length ? shot.new_length[at] : kFar;
      visit(length < kFar ? int(shot.changed.keys[at]) : -1, length);
    }
  }

  DEVICE void leave_by_changed_edges() {
    if (is_nearness) return;
    for_each_changed([&](int edge, int length) {
      const bool exits =
          edge >= 0 && edge < args.num_boundary_edges && args.edge_terminals[edge] >> from > 1;
      if (!votes(exits)) return;
      int through = kFar;
      if (exits) {
        const int node = edge_at(args, edge).high, slot = space.find(node);
        const int distance = min(potential(node), slot == kNoSlot ? kFar : space[slot].due);
        through = distance + max(0, length - radius_of(slot));
      }
      const unsigned terminals = through < reach ? args.edge_terminals[edge] : 0;
      for (unsigned lanes = votes(terminals); lanes; lanes &= lanes - 1) {
        const int way = __shfl_sync(kAllLanes, through, lowest_bit(lanes));
        const unsigned ends = __shfl_sync(kAllLanes, terminals, lowest_bit(lanes));
        if (ends >> lane_id() & 1) best = min(best, way);
      }
    });
    update_reach();
  }

  DEVICE int nearest_from(int least) const {
    int nearest = kFar;
    FOR_LANES (slot, 0, space.size) {
      if (space[slot].due >= least) nearest = min(nearest, space[slot].due);
    }
    return warp_min(nearest);
  }

  DEVICE int leave_from(int slot) const {
    if (slot == kNoSlot) return kFar;
    const int rest = args.potentials[(long long)space.node(slot) * stride + lane_id()];
    return rest < kFar ? space[slot].due + rest - radius_of(slot) : kFar;
  }

  DEVICE void propose(int to, int other, int through) {
    const bool restarts =
        measure != Measure::kDistance && other != kNoSlot && !(space[other].state & kOnlyReached);
    const bool improves = through < reach && (restarts || through < potential(to));
    if (!votes(improves)) return;
    if (votes(improves && other == kNoSlot)) other = space.touch(improves, to, kOnlyReached, kFar);
    if (improves) atomicMin(&space[other].due, restarts ? 0 : through);
  }

  DEVICE void relax(int first, int second, bool light) {
    if (light && answer >= 0) best = min(best, min(leave_from(first), leave_from(second)));
    const int slot = lane_id() < kHalfLanes ? first : second;
    const bool has_node = slot != kNoSlot;
    const int distance = has_node ? space[slot].due : 0, radius = radius_of(slot);
    typename Shot::Arcs arc(shot, has_node ? space.node(slot) : -1);
    __syncwarp();
    if (has_node && lane_id() % kHalfLanes == 0) space[slot].claim = distance;
    do {
      const bool is_inner = arc.exists && arc.to != args.num_detectors;
      const int other = shot.meet(is_inner, arc.to);
      const int left = max(0, arc.length - radius - radius_of(other));
      const bool is_due = is_inner && (width >= reach || (left < width) == light);
      propose(arc.to, other, is_due ? distance + left : kFar);
    } while (arc.advance(shot));
    __syncwarp();
  }
};
