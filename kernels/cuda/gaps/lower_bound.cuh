#pragma once

#include "arguments.cuh"
#include "warp.cuh"

// The CPU's lower bound on the gap, from gaps/lower_bound/lower_bound.h. All loop sets share one
// mask here: a layer that is open in that is open for each of them.
struct LowerBound {
  unsigned long long reached = 0;

  DEVICE void add_ball(const DecodeArguments& args, int node, int radius) {
    if (args.layers_needed <= 0) return;
    const int* potentials = args.potentials + (long long)node * args.num_terminals;
#pragma unroll 1
    for (int terminal = 0; terminal < args.num_terminals; terminal += 2) {
      const int first = min((potentials[terminal] - radius) >> args.layer_shift, 63);
      const int last = min((potentials[terminal] + radius) >> args.layer_shift, 63);
      reached |= (2ull << last) - (1ull << first);
    }
  }

  DEVICE void gather_from_lanes() {
    reached = (unsigned long long)warp_or(reached >> 32) << 32 | warp_or(unsigned(reached));
  }

  DEVICE bool rules_out_gaps(const DecodeArguments& args) const {
    if (args.layers_needed <= 0) return args.layers_needed == 0;
    unsigned long long open = args.all_layers & ~reached;
    if (args.gap < kExtra) return __popcll(open) >= args.layers_needed;
#pragma unroll 1
    for (int run = 1; run < args.layers_needed; run++) open &= open >> 1;
    return open != 0;
  }
};
