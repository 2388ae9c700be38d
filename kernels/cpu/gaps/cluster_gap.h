#pragma once

#include <span>

#include "gaps/dijkstra.h"
#include "gaps/grown_graph.h"

namespace gpudecode {

// Cluster gaps between boundaries, by plain search. Gaps of `limit` or more come back as kFar.
class ClusterGapSearch {
 public:
  void find(const GrownGraph& grown, Steps limit, std::span<Steps> gaps) {
    std::fill(gaps.begin(), gaps.end(), kFar);
    pair_distances(grown, grown.question, grown.graph.boundary(), limit, gaps);
  }

  // Distances between the question's boundaries, which are the network's nodes from `first`.
  template <class Network>
  void pair_distances(const Network& network, const Question& question, Node first, Steps limit,
                      std::span<Steps> gaps) {
    const uint32_t count = question.num_boundaries;
    for (uint32_t from = 0; from + 1 < count; from++) {
      uint32_t missing = count - 1 - from;
      Steps reach = limit;
      search_.from(network, first + from, reach, [&](Node node, Steps distance) {
        if (node > first + from && node < first + count) {
          gaps[question.answer_of(from, node - first)] = distance;
          if (--missing == 0) reach = 0;
        }
        return missing > 0;
      });
    }
  }

  // The statistic `visited_nodes`, where `limit` is the gap or one more than the bound.
  int64_t count_visited(const GrownGraph& grown, Steps limit) {
    if (!grown.question.asks_loop) return count_within(grown, grown.graph.boundary(), limit);
    int64_t total = 0;
    for (Node start : grown.question.seam) total += count_within(grown, start, (limit + 1) / 2);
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
