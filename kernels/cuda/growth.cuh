#pragma once

#include "workspace.cuh"

// Synchronous growth rounds, by one warp on one shot. Lanes look at the nodes that are due, the
// complete edges merge their clusters, activity is worked out again, and a reduction finds the
// next round in which anything is due.
//
// With `kExtraGrowth`, the same rounds run on from where decoding ended, with every cluster
// active. Lengths are doubled, so that in round e every source has grown by e / 2. The boundaries'
// own growth is known beforehand from the potentials, and a cluster records which it has met.
template <class Shot, bool kExtraGrowth>
struct Growth {
  Shot& shot;
  int* gap_steps;  // This shot's row.
  int now = 0;
  const DecodeArguments& args = shot.args;
  decltype(Shot::space)& space = shot.space;

  // Runs up to round `last`. Returns false if a cluster is still active.
  DEVICE bool run(int last) {
    for (bool active = true; active && !space.spilled;) {
      const int next = next_due();
      if (next > last) return false;
      now = next;
      // Clusters take one edge at a time, so go round again if any had two to take.
      const int old_size = space.size;
      bool merged = false;
      for (int found = kContested; found & kContested;) {
        found = look_at_due_nodes(merged);
        if (space.spilled || !found) break;
        hook_roots();
        relabel();
        merged = true;
      }
      // In extra growth nothing stops, so only the nodes just engulfed change.
      if (merged) active = update_activity(kExtraGrowth ? old_size : 0) || kExtraGrowth;
    }
    return true;
  }

 private:
  static constexpr int kScale = kExtraGrowth ? 2 : 1;
  static constexpr int kClaimed = 1, kContested = 2;

  DEVICE int next_due() const {
    int next = kFar;
    FOR_LANES (slot, 0, space.size) {
      next = min(next, space[slot].due);
    }
    return warp_min(next);
  }

  DEVICE int look_at_due_nodes(bool again) {
    int found = 0;
    for_each_picked_pair(
        space.size,
        [&](int slot) {
          return space[slot].due == now || (again && space[slot].state & kCompleted);
        },
        [&](int first, int second) { found |= look(lane_id() < kHalfLanes ? first : second); });
    return (votes(found) ? kClaimed : 0) | (votes(found & kContested) ? kContested : 0);
  }

  // Half a warp reads one node's arcs, claims the complete ones, and sets when it is next due.
  // Each edge between clusters has an end that is due no later than the edge completes. A node
  // that wakes takes that duty for all its edges, and keeps it while it has an active neighbor.
  DEVICE int look(int slot) {
    if (space.spilled) return 0;
    const bool has_node = slot != kNoSlot;
    const int node = has_node ? space.node(slot) : -1;
    const int state = has_node ? space[slot].state : 0;
    const int root = has_node ? space[slot].root : 0;
    int due = kFar, found = 0;
    bool sees_active = false;
    typename Shot::Arcs arc(shot, node);
    do {
      const bool exits = arc.to == args.num_detectors;
      const bool is_inner = arc.exists && !exits;
      int other = !kExtraGrowth ? shot.meet(is_inner, arc.to)
                  : is_inner    ? space.find(arc.to)
                                : kNoSlot;
      if (exits) other = kBoundarySlot;
      const int other_state = other == kNoSlot ? 0 : space[other].state;
      const int rate = (state & kActive) + (other_state & kActive);
      int round = kFar;
      if (arc.exists && rate > 0 && (other == kNoSlot || int(space[other].root) != root) &&
          !(kExtraGrowth && exits)) {
        sees_active |= other_state & kActive;
        round = (kScale * arc.length - base_of(state) - base_of(other_state)) >> (rate - 1);
      }
      const bool complete = round <= now;
      if (!complete) due = min(due, round);
      if (!votes(complete)) continue;
      const int edge = complete ? arc.edge(args) : 0;
      const bool engulfs = complete && other == kNoSlot;
      if (votes(engulfs)) {
        const int made = space.touch(engulfs, arc.to, 0, kFar);
        if (engulfs) other = made;
      }
      if (complete) found |= claim(root, edge) | claim(space[other].root, edge);
    } while (arc.advance(shot));
    if (kExtraGrowth && has_node) due = min(due, meet_terminals(node, base_of(state) / 2, root));

    const unsigned half = lane_id() < kHalfLanes ? 0xffffu : 0xffff0000u;
    due = half_min(due);
    const int dropped = kCompleted | (votes(sees_active) & half ? 0 : kWatched);
    const int added = votes(found) & half ? kCompleted : 0;
    __syncwarp();
    if (has_node && lane_id() % kHalfLanes == 0) {
      space[slot].due = due;
      space[slot].state = (state & ~dropped) | added;
    }
    __syncwarp();
    return found;
  }

  // Each cluster takes its first complete edge. These are Boruvka steps, so they build the same
  // forest as joining edges one by one in order, which is the CPU's rule for ties.
  DEVICE int claim(int root, unsigned edge) {
    if (root == kBoundarySlot) return kClaimed;
    const unsigned before = atomicMin(&space[root].claim, edge);
    return before == kNone || before == edge ? kClaimed : kClaimed | kContested;
  }

  // Returns the round in which the node meets its next terminal.
  DEVICE int meet_terminals(int node, int radius, int root) {
    int due = kFar;
    for (int terminal = lane_id() % kHalfLanes; terminal < args.num_terminals;
         terminal += kHalfLanes) {
      const int potential = args.potentials[(long long)node * args.num_terminals + terminal];
      if (potential == kFar) continue;
      if (potential - radius <= now) {
        add_terminals(root, 1u << terminal);
      } else {
        due = min(due, potential - radius);
      }
    }
    return due;
  }

  DEVICE void add_terminals(int root, unsigned terminals) {
    const unsigned before = atomicOr(&space[root].parity, terminals);
    for (unsigned fresh = terminals & ~before; fresh; fresh &= fresh - 1) {
      for (unsigned old = before; old; old &= old - 1) {
        const int answer =
            args.gap_of_pair[lowest_bit(fresh) * args.num_terminals + lowest_bit(old)];
        if (answer >= 0) atomicMin(gap_steps + answer, now);
      }
    }
  }

  DEVICE int find_root(int slot, unsigned& flips) const {
    for (int parent; (parent = space[slot].root) != slot; slot = parent) {
      if (!kExtraGrowth) flips ^= space[slot].parity;
    }
    return slot;
  }

  DEVICE void hook_roots() {
    for (int base = 0; base < space.size; base += kWarpLanes) {
      const int slot = base + lane_id();
      const unsigned edge = slot < space.size ? space[slot].claim : kNone;
      if (!votes(edge != kNone)) continue;
      int target = slot;
      unsigned flips = 0;
      if (edge != kNone) {
        const EdgeRow ends = edge_at(args, edge);
        flips = args.edge_flips[edge];
        const int low =
            find_root(ends.low == args.num_detectors ? kBoundarySlot : space.find(ends.low), flips);
        const int high = find_root(space.find(ends.high), flips);
        target = low == slot ? high : low;
        // Where two clusters chose each other, the later hooks on to the earlier.
        if (target > slot && space[target].claim == edge) target = slot;
      }
      __syncwarp();
      if (edge != kNone && target == slot) space[slot].claim = kNone;
      if (target != slot) {
        space[slot].root = target;
        if (!kExtraGrowth) space[slot].parity = args.peels ? edge : flips;
      }
      __syncwarp();
    }
  }

  // Points every slot at its root, and hands up what the old roots held.
  DEVICE void relabel() {
    for (int base = 0; base < space.size; base += kWarpLanes) {
      const int slot = base + lane_id();
      const int parent = slot < space.size ? space[slot].root : slot;
      // Most slots are left as they are. A root that has just hooked on still has its claim.
      const bool moves =
          parent != slot && (space[parent].root != parent || space[slot].claim != kNone);
      if (!votes(moves)) continue;
      unsigned flips = 0;
      const int root = moves ? find_root(slot, flips) : slot;
      __syncwarp();
      if (moves) {
        space[slot].root = root;
        space[slot].claim = kNone;
        if (kExtraGrowth && space[slot].parity) add_terminals(root, space[slot].parity);
        if (!args.peels) space[slot].parity = flips;
        if (!kExtraGrowth && space[slot].state & kOdd) {
          space[slot].state ^= kOdd;
          atomicXor(&space[root].state, kOdd);
        }
      }
      __syncwarp();
    }
  }

  // Returns whether any cluster is active. Nodes that wake are due at once.
  DEVICE bool update_activity(int first) {
    bool any_active = false;
    for (int base = first; base < space.size; base += kWarpLanes) {
      const int slot = base + lane_id();
      const int root = slot < space.size ? space[slot].root : kBoundarySlot;
      const bool active = root != kBoundarySlot && (kExtraGrowth || space[root].state & kOdd);
      const int state = slot < space.size ? space[slot].state : 0;
      any_active |= active;
      if (!votes(active != bool(state & kActive))) continue;
      __syncwarp();
      if (active && !(state & kActive)) {
        space[slot].state = (state - now * kBaseUnit) | kActive | kWatched;
        space[slot].due = now;
      } else if (!active && state & kActive) {
        space[slot].state = (state + now * kBaseUnit) & ~kActive;
        if (!(state & kWatched)) space[slot].due = kFar;
      }
      __syncwarp();
    }
    return votes(any_active) != 0;
  }
};
