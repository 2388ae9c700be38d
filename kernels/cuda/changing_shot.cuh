#pragma once

#include "arc_shot.cuh"

// A shot with a table of its own lengths, from heralds, a first pass, beliefs or the user's
// weights.
template <class Index>
struct ChangingShot : ArcShot<Index, ChangingShot<Index>> {
  using Base = ArcShot<Index, ChangingShot>;
  using Base::args, Base::space;
  static constexpr bool kChangesLengths = true;

  KeyTable changed;  // Of edges.
  int* new_length;   // Beside them.
  // No changed inner edge of a node is shorter than the entry at its home. Nodes share entries.
  int* least_changed;
  int num_changed;
  bool any_longer, has_overrides;

  DEVICE ChangingShot(const DecodeArguments& arguments, unsigned char* memory)
      : Base(arguments, memory), num_changed(1) {
    changed = {space.end(), KeyTable::length_for(args.change_capacity)};
    new_length = reinterpret_cast<int*>(changed.keys + changed.length);
    least_changed = new_length + changed.length;
  }

  DEVICE int length_of(int edge, int usual) const {
    const int at = changed.find(edge);
    return at < 0 ? usual : new_length[at];
  }

  DEVICE int least_changed_at(int node) const { return least_changed[changed.home(node)]; }
  // A herald that has shortened an edge has explained it already, and says what went with it.
  DEVICE bool is_explained(int edge) const {
    const int at = args.is_first_pass ? changed.find(edge) : -1;
    return at >= 0 &&
           (!has_overrides || new_length[at] < rules::explained_below(args.edge_lengths[edge]));
  }

  // Returns whether any event is left to grow.
  DEVICE bool start(long long number, unsigned*) {
    const unsigned* events = args.events + number * args.words_per_shot;
    change_lengths(number, events);
    return this->place_events(events, args.decoded_mask);
  }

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
      update_lists({events, args.herald_mask, args.words_per_shot, space.queue}, args.herald_starts,
                   args.herald_updates);
    }
    if (args.first_corrections) {
      const unsigned* correction = args.first_corrections + number * args.first_correction_words;
      update_lists({correction, nullptr, args.first_correction_words, space.queue},
                   args.partner_starts, args.partner_updates);
    }
    if (args.believed) {
      const BelievedSpan span = reinterpret_cast<const BelievedSpan*>(args.believed_spans)[number];
      update(args.believed, span.first + lane_id(), span.middle, kWarpLanes);
    }
    any_longer = has_overrides = false;
    if (args.overrides) override_lengths(number);
    __syncwarp();
  }

  DEVICE void override_lengths(long long number) {
    const int first = args.override_starts[number], end = args.override_starts[number + 1];
    any_longer = args.lengthens[number], has_overrides = first < end;
    update(args.overrides, first + lane_id(), end, kWarpLanes);
    __syncwarp();
    FOR_LANES (at, first, args.barred && !space.spilled ? end : 0) {
      const UpdateRow own = reinterpret_cast<const UpdateRow*>(args.overrides)[at];
      if (own.length >= args.barred) new_length[changed.find(own.edge)] = own.length;
    }
  }

  // Lists are short, so the warp takes four at a time.
  DEVICE void update_lists(BitDealer dealer, const int* starts, const int* updates) {
    constexpr int kListLanes = kWarpLanes / 4;
    for (int list, count; (count = dealer.deal(list));) {
      const int begin = starts[list], end = lane_id() < count ? starts[list + 1] : 0;
      for (int first = 0; first < count; first += 4) {
        const int holder = first + lane_id() / kListLanes;
        const int from = __shfl_sync(kAllLanes, begin, holder) + lane_id() % kListLanes;
        update(updates, from, __shfl_sync(kAllLanes, end, holder), kListLanes);
      }
    }
  }

  // An edge takes the shortest length that any update gives it.
  DEVICE void update(const int* updates, int at, int end, int stride) {
    for (; votes(at < end) && !space.spilled; at += stride) {
      const auto [edge, length, low, high] =
          at < end ? reinterpret_cast<const UpdateRow*>(updates)[at] : UpdateRow{};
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
};
