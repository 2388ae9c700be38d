#pragma once

#include "gaps/gap_finder.h"
#include "gaps/sweeps/lane_sweeps.h"
#include "run/job.h"

namespace gpudecode {

// Holds busy shots back until they fill the lanes of a sweep, and then writes their gaps.
//
// `extra_graph` is defined where `extra` is, and equals the cluster gap within the bound. So one
// sweep picks out the shots that have it, a second takes those, and a search takes what is left.
template <class Block>
class SweptGaps {
 public:
  // It overwrites `clusters`, once their shot has been added.
  SweptGaps(const Graph& graph, Clusters& clusters, GapFinder<Block>& finder)
      : graph_(graph), clusters_(clusters), finder_(finder) {}

  void add(const Job& job, const ShotLengths* lengths, size_t shot) {
    waiting_.add(clusters_, lengths, shot);
    if (waiting_.is_full()) sweep_waiting(job);
  }

  // Must be called before the job ends.
  void finish(const Job& job) {
    if (waiting_.size() > 0) sweep_waiting(job);
    for (size_t column = 0; column < joined_.size(); column++) {
      if (joined_[column].size() > 0) sweep_joined(job, column);
    }
  }

 private:
  GPUDECODE_NOINLINE void sweep_waiting(const Job& job) {
    const Request& request = job.request;
    const size_t width = request.survey->num_gaps();
    ShotStats* const stats = job.results.stats;
    if (request.gap == kExtraGraph) joined_.resize(std::max(joined_.size(), width));
    sweeps_.change(graph_, waiting_);
    for (size_t column = 0; column < width; column++) {
      const auto gaps = sweep(job, column, waiting_,
                              request.asks_distance() ? Swept::kDistance
                              : request.gap == kExtra ? Swept::kGrowth
                                                      : Swept::kJoined);
      if (stats && request.asks_distance()) {
        const auto counts = sweeps_.count_visited();
        for (size_t lane = 0; lane < waiting_.size(); lane++)
          stats[waiting_.shot(lane)].visited_nodes += counts[lane];
      }
      for (size_t lane = 0; lane < waiting_.size(); lane++) {
        job.write_gap(waiting_.shot(lane), column, gaps[lane]);
        if (request.gap != kExtraGraph || gaps[lane] == kFar) continue;
        joined_[column].add(waiting_, lane);
        if (joined_[column].is_full()) sweep_joined(job, column);
      }
    }
    for (size_t lane = 0; stats && lane < waiting_.size(); lane++)
      job.write_extra_rounds(waiting_.shot(lane));
    sweeps_.restore(graph_, waiting_);
    waiting_.clear();
  }

  GPUDECODE_NOINLINE void sweep_joined(const Job& job, size_t column) {
    ShotLanes& shots = joined_[column];
    auto gaps = sweep(job, column, shots, Swept::kDistance);
    for (size_t lane = 0; lane < shots.size(); lane++) {
      if (gaps[lane] == kFar) {
        shots.put_back(lane, clusters_);
        gaps[lane] = finder_.find_between_two(job.request, *job.request.survey->loop_sets[column]);
      }
      job.write_gap(shots.shot(lane), column, gaps[lane]);
    }
    shots.clear();
  }

  auto sweep(const Job& job, size_t column, const ShotLanes& shots, Swept swept) {
    job.checkpoint();
    return sweeps_.find(graph_, *job.request.survey->loop_sets[column], job.request, shots, swept);
  }

  const Graph& graph_;
  Clusters& clusters_;
  GapFinder<Block>& finder_;
  LaneSweeps sweeps_;
  ShotLanes waiting_;
  std::vector<ShotLanes> joined_;  // By gap.
};

}  // namespace gpudecode
