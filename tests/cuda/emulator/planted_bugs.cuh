#pragma once

// Lanes pass values round through shared memory. Each bug is one that the emulator must catch.

enum Bug {
  kNoBug,
  kMissingBarrier,
  kVoteAsBarrier,
  kBlockRace,
  kSharedOverrun,
  kGlobalOverrun,
  kDivergentBarrier,
  kPartialMask,
  kEndlessLoop,
  kBadShift
};

struct PlantedArguments {
  long long bug;
  int* out;
};

extern "C" __global__ void pass_round(const PlantedArguments args) {
  while (votes(args.bug == kEndlessLoop)) {
  }
  int* values = reinterpret_cast<int*>(shared_workspaces) + threadIdx.x / kWarpLanes * kWarpLanes;
  values[lane_id() + (args.bug == kSharedOverrun && threadIdx.x + 1 == blockDim.x)] = lane_id();
  if (args.bug == kVoteAsBarrier) {
    votes(true);
  } else if (args.bug == kPartialMask) {
    __ballot_sync(0xffff, true);
  } else if (args.bug != kMissingBarrier && (args.bug != kDivergentBarrier || lane_id() > 0)) {
    __syncwarp();
  }
  const long long place = args.bug == kBlockRace ? threadIdx.x : thread_id();
  args.out[place + (args.bug == kGlobalOverrun)] = values[(lane_id() + 1) % kWarpLanes]
                                                   << (args.bug == kBadShift ? lane_id() + 1 : 0);
}
