#pragma once

#include <array>
#include <vector>

#include "gaps/survey/survey.h"
#include "growth/clusters.h"

namespace gpudecode {

// The cluster gap between two boundaries for sixteen shots at once, one in each vector lane.
// Where a search would cover much of the graph anyway, relaxing every arc in sweeps, out from
// the first boundary and back until nothing changes, is several times as fast.
class LaneSweeps {
 public:
  static constexpr size_t kShots = 16;
  struct Answer {
    Steps gap;  // kFar if it is `limit` or more.
    int64_t visited_nodes;
  };
  struct alignas(32) Lanes {
    int16_t shot[kShots];
  };

  void clear();
  // Returns whether every lane is now taken.
  bool add_shot(const Clusters& clusters, size_t shot);
  const std::vector<size_t>& shots() const { return shots_; }
  std::array<Answer, kShots> find(const Graph& graph, const LogicalLoops& loops, Steps limit,
                                  bool count_visited, bool use_vectors);

 private:
  struct Grown {
    Node node;
    Steps radius;
    uint32_t lane;
  };

  std::vector<Grown> grown_;
  std::vector<size_t> shots_;  // By lane.
  std::vector<Lanes> state_;   // For each place in the sweep, its distances and then its radii.
};

}  // namespace gpudecode
