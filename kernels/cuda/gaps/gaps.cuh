#pragma once

#include "gaps/delta_stepping.cuh"
#include "growth.cuh"

struct Searched {
  bool is_flagged;  // Some gap is within the bound.
  int visited_nodes, extra_nodes;
};

// Searches from each terminal but the last of its loop set, and then once more for the statistics.
// For the extra gaps this only tells whether the shot is flagged.
template <class Shot>
DEVICE Searched search_gaps(Shot& shot, int* gap_steps) {
  const DecodeArguments& args = shot.args;
  Searched found{};
  const int num_sources = shot.space.size;
  for (int from = 0; from < args.num_terminals + (args.stats != nullptr); from++) {
    const bool for_stats = from == args.num_terminals;
    if (from + 1 == args.num_terminals || shot.space.spilled) continue;
    if (!for_stats && args.gap_of_pair[from * args.num_terminals + from + 1] < 0) continue;
    const Measure measure = for_stats           ? Measure::kNearness
                            : args.gap < kExtra ? Measure::kDistance
                                                : Measure::kHops;
    DeltaStepping<Shot> search{shot, measure, from};
    search.run();
    if (search.answer >= 0) gap_steps[search.answer] = search.best;
    found.is_flagged |= votes(search.answer >= 0 && search.best < args.limit) != 0;
    const int more = args.stats ? search.count_brought_within(!for_stats) : 0;
    if (for_stats) {
      found.extra_nodes = args.nodes_near_boundary + more;
    } else if (args.stats && measure == Measure::kDistance) {
      const int* sorted = args.sorted_potentials + (long long)(from / 2) * args.num_detectors;
      found.visited_nodes +=
          1 + (search.reach > 0) + more + count_below(sorted, args.num_detectors, search.reach);
    }
    shot.space.truncate(num_sources);
  }
  return found;
}

// Every source must have its slot, and every edge its usual length.
template <class Shot>
DEVICE void grow_extra(Shot& shot, int* gap_steps) {
  const DecodeArguments& args = shot.args;
  auto& space = shot.space;
  __syncwarp();
  FOR_LANES (at, args.first_gap, args.end_gap) {
    gap_steps[at] = args.bare[at];
  }
  FOR_LANES (slot, 0, space.size) {
    const bool grows = slot != kBoundarySlot;
    space[slot].state = grows ? 2 * base_of(space[slot].state) * kBaseUnit | kActive : 0;
    space[slot].due = grows ? 0 : kFar;
    space[slot].parity = 0;
    space[slot].claim = kNone;
    // The boundary is several terminals now, so it no longer joins the clusters that reach it.
    if (space[slot].root == kBoundarySlot) space[slot].root = slot;
  }
  __syncwarp();
  Growth<Shot, true>{shot, gap_steps}.run(args.limit - 1);
}

// Returns false if the CPU has to finish the shot.
template <class Shot>
DEVICE bool find_gaps(Shot& shot, int* gap_steps, long long* stats) {
  const DecodeArguments& args = shot.args;
  if (!stats && shot.bound_rules_out_gaps()) {
    FOR_LANES (at, args.first_gap, args.end_gap) {
      gap_steps[at] = args.limit;
    }
    return true;
  }
  // The first time, with only the sources that a search could start from.
  for (bool wants_all = stats != nullptr, is_searched = false;; wants_all = is_searched = true) {
    shot.reveal_where([&](int node, int most_radius) {
      bool is_near = wants_all;
      const int* potentials = args.potentials + (long long)node * args.num_terminals;
      const int step = args.layers_needed > 0 ? 2 : 1;
#pragma unroll 1
      for (int from = 0; from + 1 < args.num_terminals; from += step) {
        is_near |= potentials[from] - most_radius < args.limit;
      }
      return is_near;
    });
    if (is_searched) break;
    const int num_sources = shot.space.size;
    const Searched found = search_gaps(shot, gap_steps);
    if (stats && lane_id() == 0 && !shot.space.spilled) {
      stats[kClusterNodes] = num_sources - 1;
      stats[kExtraNodes] = found.extra_nodes;
      // Kept apart from the sum until the shot is sure not to be done again.
      stats[kExtraRounds] = found.visited_nodes;
    }
    if constexpr (Shot::kChangesLengths) {
      if (shot.num_changed && found.is_flagged && args.gap >= kExtra) return false;
      if (shot.any_longer && (found.is_flagged || stats)) return false;
    }
    if (!found.is_flagged || args.gap < kExtra) return true;
    if (args.gap == kExtraGraph) return false;
  }
  grow_extra(shot, gap_steps);
  return true;
}
