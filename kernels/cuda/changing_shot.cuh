#pragma once

#include "workspace.cuh"

// A shot on any graph, read from the arc tables, with lengths that may be its own. Each of its
// events has a slot.
template <class Index>
struct ChangingShot {
  static constexpr bool kChangesLengths = true;

  const DecodeArguments& args;
  Workspace<Index> space;
  KeyTable changed;  // Of edges.
  int* new_length;   // Beside them.
  // No changed inner edge of a node is shorter than the entry at its home. Nodes share entries.
  int* least_changed;
  int num_changed;
  bool any_longer;
  int rounds;                           // Of what this lane has settled.
  static constexpr unsigned flips = 0;  // The slots hold them all.

  // One arc for each lane of half a warp. A negative node has none.
  struct Arcs {
    int arc, end, id;
    int to, length;
    bool exists;

    DEVICE Arcs(const ChangingShot& shot, int from)
        : arc((from < 0 ? 0 : shot.args.first_arc[from]) + lane_id() % kHalfLanes),
          end(from < 0 ? 0 : shot.args.first_arc[from + 1]) {
      read(shot);
    }
    DEVICE bool advance(const ChangingShot& shot) {
      arc += kHalfLanes;
      if (!votes(arc < end)) return false;
      read(shot);
      return true;
    }
    DEVICE int edge(const DecodeArguments&) const { return id; }

   private:
    DEVICE void read(const ChangingShot& shot) {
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

  DEVICE ChangingShot(const DecodeArguments& arguments, unsigned char* memory)
      : args(arguments), space(memory, arguments.capacity), num_changed(1) {
    changed = {space.end(), KeyTable::length_for(args.change_capacity)};
    new_length = reinterpret_cast<int*>(changed.keys + changed.length);
    least_changed = new_length + changed.length;
  }

  DEVICE int length_of(int edge, int usual) const {
    const int at = changed.find(edge);
    return at < 0 ? usual : new_length[at];
  }

  // Returns whether any event is left to grow.
  DEVICE bool start(long long number, unsigned*) {
    const unsigned* events = args.events + number * args.words_per_shot;
    change_lengths(number, events);
    BitDealer dealer{events, args.decoded_mask, args.words_per_shot, space.queue};
    for (int node, count; (count = dealer.deal(node));) {
      space.touch(lane_id() < count, node, kActive | kOdd, 0);
    }
    rounds = 0;
    return !space.spilled && settle_isolated(events);
  }

  DEVICE int meet(bool asks, int detector) { return asks ? space.find(detector) : kNoSlot; }
  template <class Pick>
  DEVICE void reveal_where(Pick) {}
  DEVICE bool bound_rules_out_gaps() const { return args.layers_needed == 0; }

 private:
  DEVICE void change_lengths(long long number, const unsigned* events) {
    FOR_LANES (at, 0, num_changed ? changed.length : 0) {
      changed.keys[at] = kNone;
      new_length[at] = least_changed[at] = kFar;
    }
    num_changed = 0;
    __syncwarp();
    if (args.herald_mask) {
      offer_lists({events, args.herald_mask, args.words_per_shot, space.queue}, args.herald_starts,
                  args.herald_offers);
    }
    if (args.first_corrections) {
      const unsigned* correction = args.first_corrections + number * args.correction_words;
      offer_lists({correction, nullptr, args.correction_words, space.queue}, args.partner_starts,
                  args.partner_offers);
    }
    any_longer = args.overrides && args.lengthens[number];
    if (args.overrides) {
      offer(args.overrides, args.override_starts[number] + lane_id(),
            args.override_starts[number + 1], kWarpLanes);
    }
    __syncwarp();
  }

  // Lists are short, so the warp takes four at a time.
  DEVICE void offer_lists(BitDealer dealer, const int* starts, const int* offers) {
    constexpr int kListLanes = kWarpLanes / 4;
    for (int list, count; (count = dealer.deal(list));) {
      const int begin = starts[list], end = lane_id() < count ? starts[list + 1] : 0;
      for (int first = 0; first < count; first += 4) {
        const int holder = first + lane_id() / kListLanes;
        const int from = __shfl_sync(kAllLanes, begin, holder) + lane_id() % kListLanes;
        offer(offers, from, __shfl_sync(kAllLanes, end, holder), kListLanes);
      }
    }
  }

  // An edge takes the shortest length that it is offered.
  DEVICE void offer(const int* offers, int at, int end, int stride) {
    for (; votes(at < end) && !space.spilled; at += stride) {
      const auto [edge, length, low, high] =
          at < end ? reinterpret_cast<const OfferRow*>(offers)[at] : OfferRow{};
      int place;
      num_changed += __popc(votes(changed.insert(at < end, edge, place)));
      space.spilled = num_changed > args.change_capacity;
      if (at < end) atomicMin(new_length + place, length);
      if (at < end && edge >= args.num_boundary_edges) {
        atomicMin(least_changed + changed.home(low), length);
        atomicMin(least_changed + changed.home(high), length);
      }
    }
  }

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
      const int length = length_of(row.edge, row.length);
      const int onward = min(row.onward, least_changed[changed.home(other)]);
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
      space[slot].parity = args.corrections ? edge : args.edge_flips[edge];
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
