#pragma once

#include <span>

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/grown_graph.h"

namespace gpudecode {

// Cluster gaps between boundaries, by plain search. Gaps of `limit` or more come back as kFar.
class ClusterGapSearch {
 public:
  void find(const GrownGraph& grown, Steps limit, std::span<Steps> gaps) {
    std::fill(gaps.begin(), gaps.end(), kFar);
    pair_distances(grown, grown.loops, grown.graph.boundary(), limit, gaps);
  }

  // Distances between the loop set's boundaries, which are the network's nodes from `first`.
  template <class Network>
  void pair_distances(const Network& network, const LogicalLoops& loops, Node first, Steps limit,
                      std::span<Steps> gaps) {
    const uint32_t count = loops.num_boundaries;
    for (uint32_t from = 0; from + 1 < count; from++) {
      uint32_t missing = count - 1 - from;
      Steps reach = limit;
      search_.from(network, first + from, reach, [&](Node node, Steps distance) {
        if (node > first + from && node < first + count) {
          gaps[loops.gap_of_pair(from, node - first)] = distance;
          if (--missing == 0) reach = 0;
        }
        return missing > 0;
      });
    }
  }

  // The statistic `visited_nodes`, where `limit` is the gap or one more than the bound.
  int64_t count_visited(const GrownGraph& grown, Steps limit) {
    if (!grown.loops.in_bulk) return count_within(grown, grown.graph.boundary(), limit);
    int64_t total = 0;
    for (Node start : grown.loops.seam) total += count_within(grown, start, (limit + 1) / 2);
    return total;
  }

 private:
  int64_t count_within(const GrownGraph& grown, Node start, Steps limit) {
    int64_t count = 1;
    search_.from(grown, start, limit, [&](Node, Steps) { return ++count > 0; });
    return count;
  }

  Dijkstra search_;
};

}  // namespace gpudecode
