#pragma once

#include "gaps/gap_request.h"
#include "gaps/sweeps/shot_lanes.h"

namespace gpudecode {

// What sweeps find for a node: its distance from the first boundary; the least growth that joins it
// to that; only whether that growth is within the bound; or its distance from the nearest source.
enum class Swept { kDistance, kGrowth, kJoined, kNearness };

// The gaps between two boundaries for sixteen shots at once, one in each vector lane.
// Where a search would cover much of the graph anyway, relaxing every arc in sweeps, out from
// the first boundary and back until nothing changes, is several times as fast.
class LaneSweeps {
 public:
  static constexpr size_t kShots = ShotLanes::kShots;
  struct alignas(32) Lanes {
    int16_t shot[kShots];
  };

  // Around the calls of `find`, for shots that have changed edges. Those get kDistance only.
  void change(const Graph& graph, const ShotLanes& shots);
  void restore(const Graph& graph, const ShotLanes& shots);

  // The value at the second boundary, or kFar if it is out of bounds. For kJoined, any other value
  // says only that it is within them.
  std::array<Steps, kShots> find(const Graph& graph, const LogicalLoops& loops,
                                 const GapRequest& request, const ShotLanes& shots, Swept swept);

  // The statistic `visited_nodes`, after finding distances.
  std::array<int64_t, kShots> count_visited() const;

 private:
  std::vector<Lanes> states_;   // Two for each place in the sweep, and for one more.
  std::vector<Lanes> lengths_;  // By edge. Empty until a shot changes one.
  size_t num_places_ = 0;
  Lanes
      reach_{};  // The best gap so far. Values are cut off there, beyond which they cannot matter.
};

}  // namespace gpudecode
