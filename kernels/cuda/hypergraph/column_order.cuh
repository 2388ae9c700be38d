#pragma once

#include "cascade/lists.cuh"
#include "hypergraph/solver_arguments.cuh"

// The order in which clusters take in columns, as in the CPU's column_order.h. A column's *rank* is
// its key above its number.
struct ColumnOrder : PartScratch {
  static constexpr int kColumnBits = 23, kNoRank = 0x7fffffff;

  SCRATCH(unsigned char, keys)

  DEVICE int rank_of(int column) const { return keys()[column] << kColumnBits | column; }
  static DEVICE int column_of(int rank) { return rank & ((1 << kColumnBits) - 1); }

  DEVICE void start(int restart) const {
    using rules::kEventPull, rules::kLeastKey;
    FOR_LANES (column, 0, args.num_columns) {
      const int size = min(args.column_starts[column + 1] - args.column_starts[column],
                           rules::kMostPullingChecks);
      keys()[column] = belief(weights()[column]) / 2 + kEventPull * size - kLeastKey;
    }
    __syncwarp();
    FOR_EACH (word, 0, args.check_words) {
      FOR_BITS (events, fired()[word]) {
        const int* starts = args.row_starts + 32 * word + lowest_bit(events);
        FOR_LANES (at, starts[0], starts[1]) {
          unsigned char& key = keys()[args.row_columns[at]];
          key = max(key - 2 * kEventPull, rules::kMostKeyFall);
        }
        __syncwarp();
      }
    }
    with_posteriors([&](const signed char* beliefs, auto) {
      FOR_LANES (column, 0, args.num_columns) {
        keys()[column] += (beliefs[column] >> 1) + rules::key_noise(column, restart);
      }
    });
    __syncwarp();
  }

  // Writes the ranks of the soonest columns from `low` up to `high`, in order. Returns how many.
  DEVICE int list_soonest(int low, int high, int wanted, int* listed) const {
    int* counts = key_counts();
    FOR_LANES (key, 0, kKeys) counts[key] = 0;
    __syncwarp();
    FOR_LANES (column, low, high) atomicAdd(counts + keys()[column], 1);
    __syncwarp();
    int last = 0;  // The least key that enough columns reach.
#pragma unroll 1
    for (int step = kKeys / 2; step > 0; step /= 2) {
      int reached = 0;
      FOR_LANES (key, 0, last + step) reached += counts[key];
      if (warp_sum(reached) < wanted) last += step;
    }
    int size = 0;
    FOR_ALL_LANES (at, high - low) {
      const bool is_soon = low + at < high && keys()[low + at] <= last;
      const int place = append(is_soon, size);
      if (is_soon) listed[place] = rank_of(low + at);
    }
    sort_keys(listed, size);
    return min(size, wanted);
  }
};
