#pragma once

#include "bit_rows.cuh"
#include "cascade/lists.cuh"
#include "cascade/stage_arguments.cuh"

// Turns both sides' corrections into faults. It pairs the edges that one fault flips together, the
// largest saving first.
struct Lifting : EnsembleScratch {
  SCRATCH(unsigned, is_used)   // A bit for each edge.
  SCRATCH(long long, savings)  // A cost, above the place of its pair.
  SCRATCH(int, unsorted)
  SCRATCH(int, lifted)

  DEVICE void clear() const {
    FOR_LANES (word, 0, (args.num_edges + 31) / 32) is_used()[word] = 0;
  }

  // The size is negative if there is no room.
  DEVICE SortedList lift() const {
    if (counts()[kNumCorrected] + counts()[kNumCorrected + 1] > args.most_faults)
      return {nullptr, -1};
    put(counts()[kNumSavings], 0);
    for_each_corrected([&](int edge) { toggle_bit(is_used(), edge); });
    for_each_corrected([&](int edge) { list_savings(edge); });
    const int num_savings = counts()[kNumSavings];
    if (num_savings > args.most_faults) return clear(), SortedList{nullptr, -1};
    sort_keys(savings(), num_savings);
    int count = 0;
    FOR_EACH (at, 0, num_savings) {
      const PairRow pair = pair_at(int(savings()[at]));
      if (!bit_at(is_used(), pair.edge) || !bit_at(is_used(), pair.other)) continue;
      __syncwarp();
      if (lane_id() < 2) toggle_bit(is_used(), lane_id() ? pair.edge : pair.other);
      put(unsorted()[count++], pair.fault);
    }
    put(counts()[kNumSavings], count);
    for_each_corrected([&](int edge) {
      if (!(atomicAnd(is_used() + edge / 32, ~(1u << edge % 32)) >> edge % 32 & 1)) return;
      unsorted()[atomicAdd(counts() + kNumSavings, 1)] = args.fault_of_edge[edge];
    });
    return cancel_repeats(counts()[kNumSavings]);
  }

 private:
  DEVICE PairRow pair_at(int at) const { return reinterpret_cast<const PairRow*>(args.pairs)[at]; }

  DEVICE void list_savings(int edge) const {
    FOR_EACH (at, args.pair_starts[edge], args.pair_starts[edge + 1]) {
      const PairRow pair = pair_at(at);
      if (!bit_at(is_used(), pair.other)) continue;
      const long long cost = weight_of(pair.fault) - weight_of(args.fault_of_edge[edge]) -
                             weight_of(args.fault_of_edge[pair.other]);
      if (cost >= 0) continue;
      const int place = atomicAdd(counts() + kNumSavings, 1);
      if (place < args.most_faults) savings()[place] = cost * (1ll << 32) + at;
    }
  }

  DEVICE SortedList cancel_repeats(int count) const {
    int* faults = unsorted();
    sort_keys(faults, count);
    int size = 0;
    FOR_ALL_LANES (at, count) {
      bool stays = at < count && (at + 1 == count || faults[at + 1] != faults[at]);
      int first = at;
      while (stays && first > 0 && faults[first - 1] == faults[at]) first--;
      stays &= (at - first) % 2 == 0;
      const int place = append(stays, size);
      if (stays) lifted()[place] = faults[at];
    }
    __syncwarp();
    return {lifted(), size};
  }
};
