#pragma once

#include "hypergraph/elimination.cuh"

// Takes the cycles that lighten an explanation, and weighs the rest, as in the CPU's
// cycle_descent.h. Lanes weigh 32 cycles at once, and the first that lightens is taken, so the
// order is the CPU's too.
struct CycleDescent : Elimination {
  int num_dependent = 0;

  SCRATCH(int, dependent)
  SCRATCH(int, found_margins)  // By observable.

  // The matrix explains its target. Replaces what is chosen among the added columns.
  DEVICE void lighten(int takes_left) {
    FOR_ALL_LANES (slot, num_slots) {
      const bool is_free = __shfl_sync(kAllLanes, free, word_of(slot)) >> lane_id() & 1;
      const bool is_in = __shfl_sync(kAllLanes, target, word_of(slot)) >> lane_id() & 1;
      if (slot < num_slots)
        changes()[slot] = is_free ? 0 : (is_in ? -1 : 1) * weights()[pivots()[slot]];
    }
    __syncwarp();
    // Turns alternate between the explanation, and its best rival.
    for (Rival rival{};;) {
      const int change = descend(rival.logical_class == 0, takes_left);
      if (rival.logical_class) {
        FOR_LANES (k, 0, args.num_gaps) {
          if (bit_at(rival_flips(), k)) found_margins()[k] = rival.cost + change;
        }
        if (rival.cost + change >= 0) break;
        rival = {};
        continue;
      }
      choose_target();
      const int place = weigh_rivals();
      if (place < 0) break;
      rival = rivals()[place];
      if (rival.cost >= args.rival_margin) break;
      FOR_LANES (word, 0, (args.num_gaps + 31) / 32)
        rival_flips()[word] = flips_of_rival(place, word);
      if (!take(place)) break;
    }
    __syncwarp();
  }

 private:
  // A dependent column's cycle. It is a rival if it has a class.
  struct alignas(16) Rival {
    unsigned long long logical_class;
    int cost;
  };

  SCRATCH(int, changes)  // By slot: in weight, if its pivot is toggled.
  SCRATCH(Rival, rivals)
  SCRATCH(unsigned, rival_flips)

  // Lanes may call these alone. This one returns the class of the column's cycle.
  template <class Visit>
  DEVICE unsigned long long for_each_slot_of(int column, Visit visit) const {
    constexpr int kWordsAtOnce = 4;
    unsigned long long logical_class = args.classes[column];
#pragma unroll 1
    for (int first = 0; first <= word_of(num_slots - 1); first += kWordsAtOnce) {
      struct alignas(16) Words {
        unsigned words[kWordsAtOnce];
      } sum{};
      FOR_EACH (at, args.column_starts[column], args.column_starts[column + 1]) {
        const Words own =
            *reinterpret_cast<Words*>(row_of(slots()[args.column_checks[at]]) + first);
#pragma unroll
        for (int word = 0; word < kWordsAtOnce; word++) sum.words[word] ^= own.words[word];
      }
      if (first == 0) logical_class ^= (unsigned long long)sum.words[1] << 32 | sum.words[0];
#pragma unroll
      for (int word = 0; word < kWordsAtOnce; word++) {
        FOR_BITS (left, first + word < kClassWords ? 0 : sum.words[word]) {
          visit(first_slot(first + word) + lowest_bit(left));
        }
      }
    }
    return logical_class;
  }

  DEVICE unsigned flips_of_rival(int place, int word) const {
    if (args.flip_words <= kClassWords) return unsigned(rivals()[place].logical_class >> 32 * word);
    unsigned flips = flips_of(dependent()[place], word);
    for_each_slot_of(dependent()[place],
                     [&](int slot) { flips ^= flips_of(pivots()[slot], word); });
    return flips;
  }

  DEVICE Rival cycle_of(int column, bool& is_cut) const {
    Rival cycle{0, weights()[column]};
    const bool may_be_cut = args.first_cut_column < args.num_columns;
    is_cut = column >= args.first_cut_column;
    cycle.logical_class = for_each_slot_of(column, [&](int slot) {
      cycle.cost += changes()[slot];
      if (may_be_cut) is_cut |= pivots()[slot] >= args.first_cut_column;
    });
    return cycle;
  }

  // Returns the change in weight.
  DEVICE int descend(bool may_change_class, int& takes_left) {
    int change = 0;
    for (int next = 0, left = num_dependent; left > 0;) {
      const int count = min(min(left, num_dependent - next), kWarpLanes);
      Rival cycle{};
      bool is_cut = false;
      if (lane_id() < count) {
        cycle = cycle_of(dependent()[next + lane_id()], is_cut);
        rivals()[next + lane_id()] = {is_cut ? 0 : cycle.logical_class,
                                      max(0, min(cycle.cost, kFar))};
      }
      const unsigned lighter = votes(cycle.cost < 0 && takes_left > 0 &&
                                     (may_change_class || !(cycle.logical_class || is_cut)));
      if (lighter) {
        change += __shfl_sync(kAllLanes, cycle.cost, lowest_bit(lighter));
        take(next + lowest_bit(lighter));
        takes_left--;
      }
      next += lighter ? lowest_bit(lighter) + 1 : count;
      left = lighter ? num_dependent : left - count;
      if (next == num_dependent) next = 0;
      __syncwarp();
    }
    return change;
  }

  // The cycle's column becomes a pivot, in place of the first one that the explanation loses.
  // Returns false if it would lose none.
  DEVICE bool take(int place) {
    const int column = dependent()[place];
    const unsigned cycle = reduce(column);
    if (!votes(cycle & target)) return false;
    __syncwarp();
    int least = kFar, lost = 0;
    FOR_BITS (left, slots_of(cycle)) {
      const int slot = first_slot(lane_id()) + lowest_bit(left);
      changes()[slot] = -changes()[slot];
      if (target >> lowest_bit(left) & 1 && pivots()[slot] < least) least = pivots()[lost = slot];
    }
    const int pivot = warp_min(least);
    lost = warp_max(least == pivot ? lost : 0);
    put(changes()[lost], -weights()[column]);
    put(dependent()[place], pivot);
    take_over(lost, column, cycle, false);
    return true;
  }

  DEVICE void choose_target() const {
    FOR_LANES (word, 0, args.column_words) chosen()[word] &= ~is_added()[word];
    __syncwarp();
    FOR_BITS (left, target)
      toggle_bit(chosen(), pivots()[first_slot(lane_id()) + lowest_bit(left)]);
  }

  // Sets the margins. Returns the place of the best rival, or -1.
  DEVICE int weigh_rivals() const {
    FOR_LANES (k, 0, args.num_gaps) found_margins()[k] = kFar;
    __syncwarp();
    int least = kFar + 1, place = kFar;
    FOR_LANES (at, 0, num_dependent) {
      const Rival rival = rivals()[at];
      if (rival.logical_class && rival.cost < least) least = rival.cost, place = at;
      FOR_EACH (word, 0, rival.logical_class ? args.flip_words : 0) {
        FOR_BITS (left, flips_of_rival(at, word)) {
          atomicMin(found_margins() + 32 * word + lowest_bit(left), rival.cost);
        }
      }
    }
    __syncwarp();
    place = warp_min(least == warp_min(least) ? place : kFar);
    return place < kFar ? place : -1;
  }
};
