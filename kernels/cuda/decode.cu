// One warp takes one shot from its events to its gaps, and then pulls the next from a counter.

#include "changing_shot.cuh"
#include "fixed_shot.cuh"
#include "gaps/gaps.cuh"
#include "gaps/loop_search.cuh"
#include "peeling.cuh"

template <bool kHasLoops, class Shot>
DEVICE void decode_shot(Shot& shot, long long number) {
  const DecodeArguments& args = shot.args;
  auto& space = shot.space;
  unsigned* correction =
      args.peels && !kHasLoops ? args.corrections + number * args.correction_words : nullptr;
  FOR_LANES (at, 0, correction ? args.correction_words : 0) correction[at] = 0;
  space.clear();
  const bool grows = shot.start(number, correction);
  const int events_end = space.size;
  Growth<Shot, false> growth{shot, nullptr};
  if (grows && !growth.run(kLastRound)) {
    // The user's own weights may have cut the graph, or stretched it too far.
    if (args.overrides || args.defers_failure) return leave_to_host(args, number);
    return report_no_correction(args, number);
  }
  if (space.spilled) return;
  if (correction) {
    if (events_end == 1) return;
    return peel(shot, events_end, [&](int edge) {
      if (!shot.is_explained(edge)) toggle_bit(correction, edge);
    });
  }
  unsigned flips = shot.flips;
  FOR_LANES (slot, 1, events_end) flips ^= space[slot].parity;
  flips = warp_xor(flips);
  if (lane_id() == 0) args.flips[number * args.flip_words] = flips;
  if (args.gap == kNoGap) return;

  int* gap_steps = args.gap_steps + number * args.num_gaps;
  if constexpr (kHasLoops) {
    if (!LoopSearch<Shot>{shot}.find(gap_steps) && !space.spilled) leave_to_host(args, number);
  } else {
    long long* stats = args.stats ? args.stats + number * kNumStats : nullptr;
    const bool is_done = find_gaps(shot, gap_steps, stats);
    if (space.spilled) return;
    if (!is_done) leave_to_host(args, number);
    if (!stats) return;
    const int rounds = max(growth.now, warp_max(shot.rounds));
    if (lane_id() == 0) {
      stats[kGrowthRounds] = rounds;
      stats[kVisitedNodes] = stats[kExtraRounds] + (args.adds_to_stats ? stats[kVisitedNodes] : 0);
    }
  }
}

// Passes on the shots that spill.
template <bool kHasLoops, class Shot>
DEVICE void decode_in_shared(const DecodeArguments& args) {
  Shot shot(args, shared_workspace(int(args.workspace_bytes)));
  for_each_queued(args, [&](int number) {
    decode_shot<kHasLoops>(shot, number);
    if (shot.space.spilled) pass_on(args, lane_id() == 0, number);
  });
}

// Has room for every node.
template <bool kHasLoops>
DEVICE void decode_in_global(const DecodeArguments& args) {
  ChangingShot<unsigned> shot(args, global_workspace(args));
  for_each_queued(args, [&](int number) { decode_shot<kHasLoops>(shot, number); });
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 6)
    decode_fixed(const DecodeArguments args) {
  decode_in_shared<false, FixedShot>(args);
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 6)
    decode_changing(const DecodeArguments args) {
  decode_in_shared<false, ChangingShot<unsigned short>>(args);
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    decode_in_global_memory(const DecodeArguments args) {
  decode_in_global<false>(args);
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 6)
    decode_loops(const DecodeArguments args) {
  decode_in_shared<true, ChangingShot<unsigned short>>(args);
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    decode_loops_in_global_memory(const DecodeArguments args) {
  decode_in_global<true>(args);
}
