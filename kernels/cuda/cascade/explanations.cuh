#pragma once

#include "cascade/lists.cuh"
#include "cascade/stage_arguments.cuh"

// The lightest known explanation in each of a few logical classes, as in the CPU's explanations.h.
struct Explanations : EnsembleScratch {
  struct alignas(16) Kept {
    int size, weight;
    unsigned long long logical_class;
  };

  int count = 0, best = 0;
  bool is_full = false;  // An explanation had no room.

  SCRATCH(Kept, kept)

  DEVICE SortedList faults_of(int at) const { return {room_of(at), kept()[at].size}; }

  DEVICE void clear() const {
    FOR_LANES (detector, 0, args.num_detectors) owners()[detector] = -1;
  }

  DEVICE void add(SortedList found) {
    bool is_changed = false;
    const int before = count;
    // It is merged with each that was kept, and considered whole. Then the best is merged with
    // each.
    FOR_EACH (turn, 0, before + 1 + (is_changed ? count : 0)) {
      const int other = turn - before - 1;
      if (is_full) return;
      if (turn == before) {
        is_changed |= consider_whole(found);
      } else if (other != best) {
        is_changed |= merge(other < 0 ? turn : best, other < 0 ? found : faults_of(other));
      }
    }
  }

 private:
  // A fault that is in just one of two explanations. A piece's sums are kept at its first.
  struct alignas(16) Difference {
    int fault, gain;
    unsigned logical_class[2];

    DEVICE unsigned long long whole_class() const {
      return (unsigned long long)logical_class[1] << 32 | logical_class[0];
    }
  };

  SCRATCH(int, kept_faults)
  SCRATCH(int, base)
  SCRATCH(int, taken)
  SCRATCH(Difference, differences)
  SCRATCH(int, pieces)  // By difference: the first of its piece.
  SCRATCH(int, owners)  // By detector: a difference that flips it, or -1.

  DEVICE int* room_of(int at) const { return kept_faults() + at * args.most_faults; }

  // Where an explanation belongs if it is the lightest of its class, or -1. A tie keeps the older.
  DEVICE int place_for(int weight, unsigned long long logical_class) {
    int at = 0, heaviest = 0;
#pragma unroll 1
    for (; at < count && kept()[at].logical_class != logical_class; at++) {
      if (kept()[at].weight >= kept()[heaviest].weight && at != best) heaviest = at;
      if (heaviest == best) heaviest = at;
    }
    if (at == rules::kMostClasses) at = heaviest;
    if (at < count && kept()[at].weight <= weight) return -1;
    if (count == 0 || weight < kept()[best].weight) best = at;
    count = max(count, at + 1);
    return at;
  }

  DEVICE bool consider_whole(SortedList found) {
    int weight = 0;
    unsigned long long logical_class = 0;
    FOR_LANES (at, 0, found.size) {
      weight += weight_of(found.items[at]);
      logical_class ^= args.fault_classes[found.items[at]];
    }
    weight = warp_sum(weight), logical_class = warp_xor(logical_class);
    const int place = place_for(weight, logical_class);
    if (place < 0) return false;
    FOR_LANES (at, 0, found.size) room_of(place)[at] = found.items[at];
    put(kept()[place], Kept{found.size, weight, logical_class});
    return true;
  }

  // Considers one that is kept with every piece that lightens it, and that with each logical piece
  // toggled.
  DEVICE bool merge(int own, SortedList other) {
    const Kept start = kept()[own];
    const int size = find_pieces(faults_of(own), other);
    int gain = 0;
    unsigned long long change = 0;
    FOR_LANES (at, 0, size) {
      if (pieces()[at] != at || differences()[at].gain <= 0) continue;
      gain += differences()[at].gain;
      change ^= differences()[at].whole_class();
    }
    gain = warp_sum(gain), change = warp_xor(change);
    bool is_changed = false;
    FOR_EACH (toggled, -1, size) {
      const Difference piece = toggled < 0 ? Difference{} : differences()[toggled];
      if (toggled >= 0 && (pieces()[toggled] != toggled || !piece.whole_class())) continue;
      const int weight = start.weight - gain + max(piece.gain, -piece.gain);
      const unsigned long long logical_class = start.logical_class ^ change ^ piece.whole_class();
      const int place = place_for(weight, logical_class);
      if (place < 0) continue;
      // The new one may replace the one that it comes from.
      FOR_LANES (at, 0, is_changed ? 0 : start.size) base()[at] = room_of(own)[at];
      is_changed = true;
      const int num_faults = for_each_difference({base(), start.size}, taken_pieces(size, toggled),
                                                 [&](int at, int fault, bool) {
                                                   if (at < args.most_faults)
                                                     room_of(place)[at] = fault;
                                                 });
      is_full |= num_faults > args.most_faults;
      put(kept()[place], Kept{num_faults, weight, logical_class});
    }
    return is_changed;
  }

  DEVICE SortedList taken_pieces(int size, int toggled) const {
    int num_taken = 0;
    FOR_ALL_LANES (at, size) {
      const bool is_taken =
          at < size && (differences()[pieces()[at]].gain > 0) != (pieces()[at] == toggled);
      const int place = append(is_taken, num_taken);
      if (is_taken) taken()[place] = differences()[at].fault;
    }
    __syncwarp();
    return {taken(), num_taken};
  }

  // Returns the number of differences.
  DEVICE int find_pieces(SortedList own, SortedList other) const {
    __syncwarp();
    const int size = for_each_difference(own, other, [&](int at, int fault, bool is_own) {
      const unsigned long long logical_class = args.fault_classes[fault];
      const int gain = is_own ? weight_of(fault) : -weight_of(fault);
      differences()[at] = {fault, gain, {unsigned(logical_class), unsigned(logical_class >> 32)}};
      pieces()[at] = at;
    });
    const auto detector_of = [&](int at) {
      return lane_id() < 4 ? args.fault_detectors[4ll * differences()[at].fault + lane_id()] : -1;
    };
    FOR_EACH (at, 0, size) {
      const int detector = detector_of(at), owner = detector < 0 ? -1 : owners()[detector];
      if (detector >= 0) owners()[detector] = at;
      join_labels(pieces(), at + 1, owner < 0 ? at : pieces()[owner]);
    }
    FOR_EACH (at, 0, size) {
      if (const int detector = detector_of(at); detector >= 0) owners()[detector] = -1;
      __syncwarp();
    }
    FOR_LANES (at, 0, size) {
      if (pieces()[at] == at) continue;
      Difference &one = differences()[at], &first = differences()[pieces()[at]];
      atomicAdd(&first.gain, one.gain);
      atomicXor(first.logical_class, one.logical_class[0]);
      atomicXor(first.logical_class + 1, one.logical_class[1]);
    }
    __syncwarp();
    return size;
  }
};
