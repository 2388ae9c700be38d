// One warp takes one shot from its events to its gaps, and then pulls the next from a counter.

#include "delta_stepping.cuh"
#include "growth.cuh"

extern __shared__ unsigned long long shared_workspaces[];

template <class Index>
DEVICE void unpack_events(const DecodeArguments& args, Workspace<Index>& space, int shot) {
  space.clear();
  space.touch(lane_id() == 0, args.num_detectors, 0, kFar);
  const unsigned* row = args.shots + shot * args.words_per_shot;
  for (int base = 0; base < args.words_per_shot && !space.spilled; base += kWarpLanes) {
    const int at = base + lane_id();
    unsigned word = at < args.words_per_shot
                        ? (row[at] ^ args.flipped_detectors[at]) & args.decoded_mask[at]
                        : 0;
    for (; votes(word); word &= word - 1) {
      space.touch(word, 32 * at + lowest_bit(word), kActive | kOdd, 0);
    }
  }
}

DEVICE int count_below(const int* sorted, int count, int limit) {
  int low = 0;
  while (low < count) {
    const int middle = (low + count) / 2;
    if (sorted[middle] < limit) {
      low = middle + 1;
    } else {
      count = middle;
    }
  }
  return low;
}

// Returns the statistic `visited_nodes`, if statistics are wanted.
template <class Index>
DEVICE int find_cluster_gaps(const DecodeArguments& args, Workspace<Index>& space, int* gap_steps) {
  const int num_sources = space.size;
  int visited = 0;
  for (int from = 0; from + 1 < args.num_terminals && !space.spilled; from++) {
    if (args.answer_of[from * args.num_terminals + from + 1] < 0) continue;
    DeltaStepping<Index> search{args, space, from};
    const int reach = search.run(gap_steps);
    if (args.stats) {
      const int* sorted = args.sorted_potentials + from / 2 * args.num_detectors;
      visited += 1 + (reach > 0) + search.count_brought_within(reach) +
                 count_below(sorted, args.num_detectors, reach);
    }
    space.truncate(num_sources);
  }
  return visited;
}

// Returns the statistic `extra_nodes`.
template <class Index>
DEVICE int grow_extra(const DecodeArguments& args, Workspace<Index>& space, int* gap_steps) {
  const int num_sources = space.size;
  __syncwarp();
  for (int slot = lane_id(); slot < num_sources; slot += kWarpLanes) {
    const bool grows = slot != kBoundarySlot;
    space.state[slot] = grows ? 2 * base_of(space.state[slot]) * kBaseUnit | kActive : 0;
    space.due[slot] = grows ? 0 : kFar;
    space.parity[slot] = 0;
    space.claim[slot] = kNone;
    // The boundary is several terminals now, so it no longer joins the clusters that reach it.
    if (space.root[slot] == kBoundarySlot) space.root[slot] = slot;
  }
  __syncwarp();
  Growth<Index, true>{args, space, gap_steps, 0}.run(args.extra_bound);
  if (!args.stats) return 0;
  int count = 0;
  for (int slot = 1 + lane_id(); slot < space.size; slot += kWarpLanes) {
    const bool counted_already = args.boundary_distance[space.node(slot)] <= args.extra_bound / 2;
    count += slot < num_sources ? -counted_already : !counted_already;
  }
  return args.nodes_near_boundary + warp_sum(count);
}

template <class Index>
DEVICE void decode_shot(const DecodeArguments& args, Workspace<Index>& space, int shot) {
  unpack_events(args, space, shot);
  const int events_end = space.size;
  Growth<Index, false> growth{args, space, nullptr, 0};
  if (events_end > 1 && !growth.run(kFar - 1)) {
    if (lane_id() == 0) atomicMax(args.status + kNoCorrection, unsigned(args.num_shots - shot));
    return;
  }
  if (space.spilled) return;
  unsigned flips = 0;
  for (int slot = 1 + lane_id(); slot < events_end; slot += kWarpLanes) flips ^= space.parity[slot];
  flips = warp_xor(flips);
  long long* stats = args.stats ? args.stats + (long long)shot * kNumStats : nullptr;
  if (lane_id() == 0) {
    args.flips[shot] = flips;
    if (stats) stats[kGrowthRounds] = growth.now;
    if (stats) stats[kClusterNodes] = space.size - 1;
  }
  if (args.gap == kNoGap) return;

  int* gap_steps = args.gap_steps + shot * args.num_answers;
  const bool searches = args.gap == kCluster || args.gap == kBounded;
  const int visited = searches ? find_cluster_gaps(args, space, gap_steps) : 0;
  for (int at = lane_id(); !searches && at < args.num_answers; at += kWarpLanes) {
    gap_steps[at] = args.bare[at];
  }
  const bool grows = args.extra_bound >= 0 && !space.spilled;
  const int extra_nodes = grows ? grow_extra(args, space, searches ? nullptr : gap_steps) : 0;
  if (stats && lane_id() == 0) {
    stats[kExtraNodes] = extra_nodes;
    stats[kVisitedNodes] = visited;
  }
}

DEVICE int take_ticket(unsigned* counter) {
  return __shfl_sync(kAllLanes, lane_id() == 0 ? int(atomicAdd(counter, 1u)) : 0, 0);
}

extern "C" __global__ void __launch_bounds__(kBlockThreads, 4)
    decode_in_shared_memory(const DecodeArguments args) {
  unsigned char* memory = reinterpret_cast<unsigned char*>(shared_workspaces);
  Workspace<unsigned short> space(memory + threadIdx.x / kWarpLanes * int(args.workspace_bytes),
                                  args.capacity);
  for (int shot; (shot = take_ticket(args.status + kNextShot)) < args.num_shots;) {
    decode_shot(args, space, shot);
    if (space.spilled && lane_id() == 0)
      args.spilled[atomicAdd(args.status + kNumSpilled, 1u)] = shot;
  }
}

// Has room for every node. Takes the shots that spilled, or with no such list, all of them.
extern "C" __global__ void __launch_bounds__(kBlockThreads, 4)
    decode_in_global_memory(const DecodeArguments args) {
  Workspace<unsigned> space(
      args.global_workspaces + thread_id() / kWarpLanes * args.workspace_bytes, args.capacity);
  const int count = args.spilled ? args.status[kNumSpilled] : args.num_shots;
  for (int ticket; (ticket = take_ticket(args.status + kNextSpilled)) < count;) {
    decode_shot(args, space, args.spilled ? args.spilled[ticket] : ticket);
  }
}
