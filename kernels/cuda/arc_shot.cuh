#pragma once

#include "workspace.cuh"

// A shot on any graph, read from the arc tables. Each of its events has a slot. `Shot` derives from
// this, and has `length_of(edge, usual)` and a bound on a node's changed inner edges.
template <class Index, class Shot>
struct ArcShot {
  const DecodeArguments& args;
  Workspace<Index> space;
  int rounds;                           // Of what this lane has settled.
  static constexpr unsigned flips = 0;  // The slots hold them all.

  // One arc for each lane of half a warp. A negative node has none.
  struct Arcs {
    int arc, end, id;
    int to, length;
    bool exists;

    DEVICE Arcs(const Shot& shot, int from)
        : arc((from < 0 ? 0 : shot.args.first_arc[from]) + lane_id() % kHalfLanes),
          end(from < 0 ? 0 : shot.args.first_arc[from + 1]) {
      read(shot);
    }
    DEVICE bool advance(const Shot& shot) {
      arc += kHalfLanes;
      if (!votes(arc < end)) return false;
      read(shot);
      return true;
    }
    DEVICE int edge(const DecodeArguments&) const { return id; }

   private:
    DEVICE void read(const Shot& shot) {
      to = id = 0;
      length = kFar;
      if (arc < end) {
        const ArcRow row = arc_at(shot.args, arc);
        to = row.to;
        id = row.edge;
        length = shot.length_of(id, row.length);
      }
      exists = length < kFar;
    }
  };

  DEVICE ArcShot(const DecodeArguments& arguments, unsigned char* memory)
      : args(arguments), space(memory, arguments.capacity) {}

  // Returns whether any event is left to grow.
  DEVICE bool place_events(const unsigned* events, const unsigned* mask) {
    BitDealer dealer{events, mask, args.words_per_shot, space.queue};
    for (int node, count; (count = dealer.deal(node));) {
      space.touch(lane_id() < count, node, kActive | kOdd, 0);
    }
    rounds = 0;
    return !space.spilled && settle_isolated(events);
  }

  DEVICE int meet(bool asks, int detector) { return asks ? space.find(detector) : kNoSlot; }

 private:
  DEVICE const Shot& shot() const { return static_cast<const Shot&>(*this); }

  // The arc by which the event is strictly nearest to another event or to its own reflection in the
  // boundary, or -1. A way through a quiet neighbor goes on by at least its shortest edge.
  DEVICE int sole_nearest_arc(const unsigned* events, int node, int& best) const {
    int second = best = kFar, chosen = -1;
    const int first = args.first_arc[node], end = args.first_arc[node + 1];
    ArcRow next = first < end ? arc_at(args, first) : ArcRow{};
#pragma unroll 1
    for (int arc = first; arc < end; arc++) {
      const ArcRow row = next;
      next = arc_at(args, min(arc + 1, end - 1));  // On its way while this one is used.
      const bool exits = row.to == args.num_detectors;
      const int other = exits ? node : row.to;
      const bool ends = bit_at(events, other);
      const int length = shot().length_of(row.edge, row.length);
      const int onward = min(row.onward, shot().least_changed_at(other));
      const int way = length + (exits ? length : ends ? 0 : onward);
      if (way < best) chosen = ends ? arc : -1;
      second = min(second, max(best, way));
      best = min(best, way);
    }
    return best < second ? chosen : -1;
  }

  // The rule of isolated.cuh. Each event names a slot in `claim`, and then those that agree join.
  DEVICE bool settle_isolated(const unsigned* events) {
    FOR_LANES (slot, 1, space.size) {
      int way;
      const int arc = sole_nearest_arc(events, space.node(slot), way);
      if (arc < 0 || way >= 2 * kLastRound) continue;
      const int to = arc_at(args, arc).to, edge = arc_at(args, arc).edge;
      space[slot].claim = to == args.num_detectors ? kBoundarySlot : space.find(to);
      space[slot].parity = args.peels ? edge : args.edge_flips[edge];
      space[slot].due = way / 2;
    }
    __syncwarp();
    bool any_grows = false;
    FOR_LANES (slot, 1, space.size) {
      const int partner = space[slot].claim;
      const bool joins =
          partner == kBoundarySlot || (partner > 0 && space[partner].claim == unsigned(slot));
      if (joins) {
        rounds = max(rounds, space[slot].due);
        space[slot].state = space[slot].due * kBaseUnit;
        space[slot].root = min(slot, partner);
      }
      if (!joins || slot < partner) space[slot].parity = 0;
      space[slot].due = joins ? kFar : 0;
      any_grows |= !joins;
    }
    __syncwarp();
    FOR_LANES (slot, 1, space.size) space[slot].claim = kNone;
    __syncwarp();
    return votes(any_grows);
  }
};
