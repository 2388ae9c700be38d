#pragma once

#include "workspace.cuh"

// What a search finds.
enum class Measure {
  kDistance,  // The cluster gap from one terminal to the later ones of its question.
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
  const int answer = !is_nearness && lane_id() > from && lane_id() < args.num_terminals
                         ? args.answer_of[from * args.num_terminals + lane_id()]
                         : -1;
  int best = answer >= 0 ? min(args.bare[answer], args.limit) : 0;
  int reach = 0;  // In the end, every node nearer than this is final.

  DEVICE void run() {
    update_reach();
    seed();
    for (int low = nearest_from(0); low < reach && !space.spilled;) {
      const int high = min(low + width, reach);
      // Light edges are relaxed until the bucket is final. Then its heavy edges need it only once.
      for (bool light = true, again = true; again;) {
        again = for_each_picked_pair(
            space.size,
            [&](int slot) {
              const int distance = space.due[slot];
              return distance < high && (light ? unsigned(distance) < space.claim[slot] : distance >= low);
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
    for (int slot = 1 + lane_id(); slot < space.size; slot += kWarpLanes) {
      const bool counts = counts_sources || space.state[slot] & kOnlyReached;
      const bool was_within = potential(space.node(slot)) < reach;
      count += counts ? space.due[slot] < reach && !was_within : -was_within;
    }
    return warp_sum(count);
  }

 private:
  DEVICE int potential(int node) const { return potentials[(long long)node * stride]; }
  DEVICE int radius_of(int slot) const { return slot == kNoSlot ? 0 : base_of(space.state[slot]); }
  DEVICE void update_reach() { reach = is_nearness ? args.extra_reach : warp_max(best); }

  DEVICE void seed() {
    for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
      const int bare = slot == kBoundarySlot ? kFar : potential(space.node(slot));
      const bool starts = bare < kFar && bare - radius_of(slot) < reach;
      space.due[slot] = !starts ? kFar : measure == Measure::kHops ? 0 : bare - radius_of(slot);
      if (is_nearness && slot != kBoundarySlot) space.due[slot] = 0;
      space.claim[slot] = kNone;
    }
    __syncwarp();
    if constexpr (Shot::kChangesLengths) {
      for_each_changed([&](int edge, int length) {
        int to = 0, distance = kFar;
        if (edge >= args.num_boundary_edges) {
          // Only the end that is nearer the start can bring the other nearer.
          const int low = args.edge_low[edge], high = args.edge_high[edge];
          to = potential(low) < potential(high) ? high : low;
          distance = min(potential(low), potential(high));
        } else if (edge >= 0 && (is_nearness || args.edge_terminals[edge] >> from & 1)) {
          to = args.edge_high[edge];
          distance = 0;
        }
        if (!votes(distance < reach)) return;
        const int other = shot.meet(distance < reach, to);
        offer(to, other, distance + max(0, length - radius_of(other)));
        __syncwarp();
      });
    }
  }

  // All lanes call `visit(edge, length)`. The edge is negative for those that have none.
  template <class Visit>
  DEVICE void for_each_changed(Visit visit) {
    for (int at = lane_id(); shot.num_changed && at - lane_id() < shot.changed.length; at += kWarpLanes) {
      const int length = at < shot.changed.length ? shot.new_length[at] : kFar;
      visit(length < kFar ? int(shot.changed.keys[at]) : -1, length);
    }
  }

  DEVICE void leave_by_changed_edges() {
    if (is_nearness) return;
    for_each_changed([&](int edge, int length) {
      const bool exits = edge >= 0 && edge < args.num_boundary_edges;
      if (!votes(exits)) return;
      int through = kFar;
      if (exits) {
        const int node = args.edge_high[edge], slot = space.find(node);
        const int distance = min(potential(node), slot == kNoSlot ? kFar : space.due[slot]);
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
    for (int slot = lane_id(); slot < space.size; slot += kWarpLanes) {
      if (space.due[slot] >= least) nearest = min(nearest, space.due[slot]);
    }
    return warp_min(nearest);
  }

  DEVICE int leave_from(int slot) const {
    if (slot == kNoSlot) return kFar;
    const int rest = args.potentials[(long long)space.node(slot) * stride + lane_id()];
    return rest < kFar ? space.due[slot] + rest - radius_of(slot) : kFar;
  }

  DEVICE void offer(int to, int other, int through) {
    const bool restarts = measure != Measure::kDistance && other != kNoSlot && !(space.state[other] & kOnlyReached);
    const bool improves = through < reach && (restarts || through < potential(to));
    if (!votes(improves)) return;
    if (votes(improves && other == kNoSlot)) other = space.touch(improves, to, kOnlyReached, kFar);
    if (improves) atomicMin(space.due + other, restarts ? 0 : through);
  }

  DEVICE void relax(int first, int second, bool light) {
    if (light && answer >= 0) best = min(best, min(leave_from(first), leave_from(second)));
    const int slot = lane_id() < kHalfLanes ? first : second;
    const bool has_node = slot != kNoSlot;
    const int distance = has_node ? space.due[slot] : 0, radius = radius_of(slot);
    typename Shot::Arcs arc(shot, has_node ? space.node(slot) : -1);
    __syncwarp();
    if (has_node && lane_id() % kHalfLanes == 0) space.claim[slot] = distance;
    do {
      const bool is_inner = arc.exists && arc.to != args.num_detectors;
      const int other = shot.meet(is_inner, arc.to);
      const int left = max(0, arc.length - radius - radius_of(other));
      const bool is_due = is_inner && (width >= reach || (left < width) == light);
      offer(arc.to, other, is_due ? distance + left : kFar);
    } while (arc.advance(shot));
    __syncwarp();
  }
};
