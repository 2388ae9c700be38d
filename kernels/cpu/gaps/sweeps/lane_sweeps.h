#pragma once

#include <array>
#include <vector>

#include "gaps/gap_request.h"
#include "growth/clusters.h"

namespace gpudecode {

// The gaps between two boundaries for sixteen shots at once, one in each vector lane.
// Where a search would cover much of the graph anyway, relaxing every arc in sweeps, out from
// the first boundary and back until nothing changes, is several times as fast.
class LaneSweeps {
 public:
  static constexpr size_t kShots = 16;
  struct Answer {
    Steps gap;        // kFar if it is undefined.
    bool needs_hops;  // It is `extra_graph`, defined but beyond the bound, and still to be found.
    int64_t visited_nodes;
  };
  struct alignas(32) Lanes {
    int16_t shot[kShots];
  };

  void clear();
  // Returns whether every lane is now taken.
  bool add_shot(const Clusters& clusters, size_t shot);
  const std::vector<size_t>& shots() const { return shots_; }
  std::array<Answer, kShots> find(const Graph& graph, const LogicalLoops& loops,
                                  const GapRequest& request, bool counts_visited);
  // Puts back a shot's sources and their radii, which is all that a search between boundaries
  // reads.
  void recall(size_t lane, Clusters& clusters) const;

 private:
  struct Grown {
    Node node;
    Steps radius;
    uint32_t lane;
  };

  void place_radii(const SweepTable& table, Steps most);

  std::vector<Grown> grown_;
  std::array<uint32_t, kShots + 1> first_grown_{};
  std::array<uint32_t, kShots> num_events_{};
  std::vector<size_t> shots_;  // By lane.
  std::vector<Lanes> state_;   // A State for each place in the sweep.
};

}  // namespace gpudecode
