#pragma once

#include "hypergraph/solver_arguments.cuh"

// Gaussian elimination over GF(2), as in the CPU's elimination.h. A *sum* has one word in each
// lane: the first two hold its logical class, and the rest its slots. No result depends on which
// slot a pivot takes, so that need not be the CPU's.
struct Elimination : PartScratch {
  static constexpr int kClassWords = 2;

  int num_slots = 0;
  unsigned target = 0, free = 0, shared = 0;  // Sums with no class.

  SCRATCH(int, slots)   // By check, or -1.
  SCRATCH(int, checks)  // By slot.
  SCRATCH(int, pivots)  // By slot, where it is not free.

  DEVICE void clear() const {
    FOR_LANES (check, 0, args.num_checks) slots()[check] = -1;
  }

  DEVICE void finish() {
    __syncwarp();
    FOR_LANES (slot, 0, num_slots) slots()[checks()[slot]] = -1;
    __syncwarp();
    num_slots = target = free = shared = 0;
  }

  // A slot's check alone, as a sum.
  DEVICE unsigned* row_of(int slot) const { return matrix() + slot * args.matrix_words; }
  static DEVICE int first_slot(int word) { return 32 * (word - kClassWords); }
  static DEVICE int word_of(int slot) { return slot / 32 + kClassWords; }
  static DEVICE unsigned alone(int slot) {
    return unsigned(lane_id() == word_of(slot)) << slot % 32;
  }
  static DEVICE unsigned slots_of(unsigned sum) { return lane_id() < kClassWords ? 0 : sum; }

  DEVICE unsigned class_of(int column) const {
    return lane_id() < kClassWords ? unsigned(args.classes[column] >> 32 * lane_id()) : 0;
  }

  // Gives a slot to each lane's check, unless it is -1 or has one, and adds them all to `sum`.
  // Returns false if there is no room.
  DEVICE bool touch(int check, unsigned& sum) {
    const int known = check < 0 ? -1 : slots()[check];
    const bool is_new = check >= 0 && known < 0;
    const unsigned makers = votes(is_new),
                   wanted = votes(check >= 0 && bit_at(unsatisfied(), check));
    if (num_slots + __popc(makers) > first_slot(args.matrix_words)) return false;
    // Four rows are on their way at once.
#pragma unroll 1
    for (unsigned lanes = votes(known >= 0); lanes;) {
      unsigned words[4];
#pragma unroll
      for (unsigned& word : words) {
        const int slot = __shfl_sync(kAllLanes, known, lowest_bit(lanes) & 31);
        word = lanes && lane_id() < args.matrix_words ? row_of(slot)[lane_id()] : 0;
        lanes &= lanes - 1;
      }
      sum ^= words[0] ^ words[1] ^ words[2] ^ words[3];
    }
    const int slot = num_slots + count_below_lane(makers);
    __syncwarp();
    if (is_new) slots()[check] = slot, checks()[slot] = check;
    FOR_BITS (lanes, makers) {
      const unsigned own = alone(num_slots);
      if (lane_id() < args.matrix_words) row_of(num_slots)[lane_id()] = own;
      free |= own, sum ^= own;
      target |= wanted >> lowest_bit(lanes) & 1 ? own : 0;
      num_slots++;
    }
    __syncwarp();
    return true;
  }

  // The pivots and free slots that add up to the column.
  DEVICE unsigned reduce(int column) const {
    unsigned sum = class_of(column);
    FOR_EACH (at, args.column_starts[column],
              lane_id() < args.matrix_words ? args.column_starts[column + 1] : 0) {
      sum ^= row_of(slots()[args.column_checks[at]])[lane_id()];
    }
    return sum;
  }

  // Makes the column a pivot, if it is independent. `sum` is its reduction.
  DEVICE bool try_pivot(int column, unsigned sum) {
    const unsigned open = sum & free, own = open & ~shared;
    const bool is_private = votes(own);
    const unsigned choices = is_private ? own : open, holders = votes(choices);
    if (!holders) return false;
    const int word = lowest_bit(holders);
    const int slot = first_slot(word) + lowest_bit(__shfl_sync(kAllLanes, choices, word));
    shared |= open;
    free ^= alone(slot);
    take_over(slot, column, sum, is_private);
    return true;
  }

  // Puts the column in the place of whatever has this slot, which is in `sum`, its reduction.
  DEVICE void take_over(int slot, int column, unsigned sum, bool is_private) {
    sum ^= alone(slot);
    put(pivots()[slot], column);
    if (votes(target & alone(slot))) target ^= slots_of(sum);
    if (is_private && sum) row_of(slot)[lane_id()] ^= sum;
    FOR_ALL_LANES (other, is_private ? 0 : num_slots) {
      const unsigned holders =
          votes(other < num_slots && row_of(other)[word_of(slot)] >> slot % 32 & 1);
      __syncwarp();
      FOR_BITS (lanes, sum ? holders : 0) {
        atomicXor(row_of(other - lane_id() + lowest_bit(lanes)) + lane_id(), sum);
      }
    }
    __syncwarp();
  }

 private:
  SCRATCH(unsigned, matrix)
};
