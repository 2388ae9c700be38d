#pragma once

#include "gaps/lower_bound.cuh"
#include "isolated.cuh"
#include "workspace.cuh"

// A shot on the graph's own lengths, read from the shared neighbor blocks.
//
// Isolated events are settled first, one a lane, and get no slot. Most are never met again. Growth
// or a search that does meet one reveals it: it gets a slot then, in its final state.
struct FixedShot {
  static constexpr bool kChangesLengths = false;

  const DecodeArguments& args;
  Workspace<unsigned short> space;
  const unsigned* events;
  // What this lane has settled.
  unsigned flips;
  int rounds;
  LowerBound lower_bound;

  // One arc for each lane of half a warp. A negative node has none.
  struct Arcs {
    unsigned more;
    int node, skipped;
    int to, length;
    bool exists;

    DEVICE Arcs(const FixedShot& shot, int from) : node(from), skipped(0) {
      read(shot.args, from < 0 ? 0 : shot.args.first_block[from]);
    }
    DEVICE bool advance(const FixedShot& shot) {
      if (!votes(more)) return false;
      skipped += kBlockLanes;
      read(shot.args, more);
      return true;
    }
    DEVICE int edge(const DecodeArguments& args) const {
      return edge_between(args, node, to,
                          to == args.num_detectors ? 0 : skipped + lane_id() % kHalfLanes);
    }

   private:
    DEVICE void read(const DecodeArguments& args, unsigned place) {
      const NeighborBlock* block = block_at(args, place);
      more = block->more;
      const int lane = min(lane_id() % kHalfLanes, kBlockLanes);
      length = block->length[lane];
      to = lane < kBlockLanes ? node + block->offset(lane) : args.num_detectors;
      exists = length != NeighborBlock::kNoEdge && lane == lane_id() % kHalfLanes;
    }
  };

  DEVICE FixedShot(const DecodeArguments& arguments, unsigned char* memory)
      : args(arguments), space(memory, arguments.capacity) {}

  // Gives a slot to each event that is left to grow. Returns whether there is any.
  DEVICE bool start(long long number, unsigned* correction) {
    events = args.events + number * args.words_per_shot;
    flips = rounds = 0;
    lower_bound = {};
    BitDealer dealer{events, args.decoded_mask, args.words_per_shot, space.queue};
    for (int node, count; (count = dealer.deal(node));) {
      const Isolation found = isolate(args, events, node);
      const bool is_dealt = lane_id() < count, grows = is_dealt && found.partner < 0;
      if (is_dealt && !grows) {
        settle(args, node, found, flips, correction);
        rounds = max(rounds, found.radius);
        lower_bound.add_ball(args, node, found.radius);
      }
      if (votes(grows)) space.touch(grows, node, kActive | kOdd, 0);
    }
    return space.size > 1;
  }

  // All lanes call this. The slot of each one's detector, if it `asks` and the shot has touched it.
  DEVICE int meet(bool asks, int detector) {
    const bool is_event = asks && bit_at(events, detector);
    int slot = asks ? space.find(detector) : kNoSlot;
    const bool is_hidden = is_event && slot == kNoSlot;
    if (votes(is_hidden)) {
      reveal(is_hidden, detector);
      if (asks) slot = space.find(detector);
    }
    return slot;
  }

  // Reveals the settled events that `pick(node, most_radius)` chooses.
  template <class Pick>
  DEVICE void reveal_where(Pick pick) {
    BitDealer dealer{events, args.decoded_mask, args.words_per_shot, space.queue};
    const int most_radius = warp_max(rounds);
    for (int node, count; (count = dealer.deal(node));) {
      const bool is_picked = pick(node, most_radius) && lane_id() < count;
      const bool is_hidden = is_picked && space.find(node) == kNoSlot;
      if (votes(is_hidden)) reveal(is_hidden, node);
    }
  }

  DEVICE bool is_explained(int) const { return false; }

  DEVICE bool bound_rules_out_gaps() {
    if (args.layers_needed <= 0) return args.layers_needed == 0;
    FOR_LANES (slot, 1, space.size) {
      lower_bound.add_ball(args, space.node(slot), base_of(space[slot].state));
    }
    lower_bound.gather_from_lanes();
    return lower_bound.rules_out_gaps(args);
  }

 private:
  // Several lanes may meet one pair. The one that makes its lower end's slot does the rest.
  DEVICE void reveal(bool wants, int event) {
    const Isolation found = look_around<2>(args, events, wants ? event : 0);
    const int low = min(event, found.partner), high = max(event, found.partner);
    const int state = found.radius * kBaseUnit;
    bool made;
    const int first = space.touch(wants, low, state, kFar, &made);
    const int second = space.touch(made && high != args.num_detectors, high, state, kFar);
    if (made && !space.spilled) {
      space[first].root = second;
      space[first].parity = found.link(args, event);
    }
    __syncwarp();
  }
};
