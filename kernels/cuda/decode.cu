// One warp takes one shot from its events to its gaps, and then pulls the next from a counter.

#include "changing_shot.cuh"
#include "fixed_shot.cuh"
#include "gaps.cuh"
#include "peeling.cuh"

extern __shared__ unsigned long long shared_workspaces[];

template <class Shot>
DEVICE void decode_shot(Shot& shot, long long number) {
  const DecodeArguments& args = shot.args;
  auto& space = shot.space;
  unsigned* correction =
      args.corrections ? args.corrections + number * args.correction_words : nullptr;
  FOR_LANES (at, 0, correction ? args.correction_words : 0) correction[at] = 0;
  space.clear();
  const bool grows = shot.start(number, correction);
  const int events_end = space.size;
  Growth<Shot, false> growth{shot, nullptr};
  if (grows && !growth.run(kLastRound)) {
    // The user's own weights may have cut the graph, or stretched it too far.
    if (lane_id() == 0 && args.overrides) args.needs_host[number] = 1;
    if (lane_id() == 0 && !args.overrides) {
      atomicMax(args.status + kNoCorrection, unsigned(args.num_shots - number));
    }
    return;
  }
  if (space.spilled) return;
  if (correction) {
    if (events_end > 1) peel(shot, events_end, correction);
    return;
  }
  unsigned flips = shot.flips;
  FOR_LANES (slot, 1, events_end) flips ^= space[slot].parity;
  flips = warp_xor(flips);
  if (lane_id() == 0) args.flips[number * args.flip_words] = flips;
  if (args.gap == kNoGap) return;

  long long* stats = args.stats ? args.stats + number * kNumStats : nullptr;
  const bool is_done = find_gaps(shot, args.gap_steps + number * args.num_gaps, stats);
  if (space.spilled) return;
  if (!is_done && lane_id() == 0) args.needs_host[number] = 1;
  if (!stats) return;
  const int rounds = max(growth.now, warp_max(shot.rounds));
  if (lane_id() == 0) {
    stats[kGrowthRounds] = rounds;
    stats[kVisitedNodes] = stats[kExtraRounds] + (args.adds_to_stats ? stats[kVisitedNodes] : 0);
  }
}

// Takes the shots that settle_shots has left, or with no such list, all of them.
template <class Shot>
DEVICE void decode_in_shared_memory(const DecodeArguments& args) {
  unsigned char* memory = reinterpret_cast<unsigned char*>(shared_workspaces);
  Shot shot(args, memory + threadIdx.x / kWarpLanes * int(args.workspace_bytes));
  const int count = args.pending ? args.counters[kNumPending] : args.num_shots;
  for (int ticket; (ticket = take_tickets(args.counters + kNextPending, 1)) < count;) {
    const int number = args.pending ? args.pending[ticket] : ticket;
    decode_shot(shot, number);
    if (shot.space.spilled && lane_id() == 0) {
      args.spilled[atomicAdd(args.counters + kNumSpilled, 1u)] = number;
    }
  }
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 6)
    decode_fixed(const DecodeArguments args) {
  decode_in_shared_memory<FixedShot>(args);
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 6)
    decode_changing(const DecodeArguments args) {
  decode_in_shared_memory<ChangingShot<unsigned short>>(args);
}

// Has room for every node. Takes the shots that spilled, or with no such list, all of them.
extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    decode_in_global_memory(const DecodeArguments args) {
  ChangingShot<unsigned> shot(
      args, args.global_workspaces + thread_id() / kWarpLanes * args.workspace_bytes);
  const int count = args.spilled ? args.counters[kNumSpilled] : args.num_shots;
  for (int ticket; (ticket = take_tickets(args.counters + kNextSpilled, 1)) < count;) {
    const int number = args.spilled ? args.spilled[ticket] : ticket;
    if (ticket < args.most_spilled) {
      decode_shot(shot, number);
    } else if (lane_id() == 0) {
      args.needs_host[number] = 1;
    }
  }
}
