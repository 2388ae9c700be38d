#pragma once

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/survey.h"
#include "graph/neighbor_blocks.h"
#include "growth/clusters.h"

namespace gpudecode {

// The statistic `extra_nodes`: other detectors within `reach` of a source.
template <class Block>
class ExtraNodeCounter {
 public:
  ExtraNodeCounter(const Graph& graph, NeighborView<Block> blocks)
      : graph_(graph), blocks_(blocks) {}

  int64_t count(const Survey& survey, const Clusters& clusters, Steps reach) {
    // Those within reach of the boundary are known beforehand. Add the rest, and take off sources.
    const std::vector<Steps>& sorted = survey.sorted_boundary_distance;
    int64_t count = std::upper_bound(sorted.begin(), sorted.end(), reach) - sorted.begin();
    const Steps* to_boundary = survey.boundary_distance.data();
    seen_.resize(graph_.num_detectors);
    listed_.resize(size_t{graph_.num_detectors} + 1);
    uint8_t* seen = seen_.data();
    Node* end = listed_.data();
    for (const Slot& source : clusters.sources()) {
      count -= to_boundary[source.node] <= reach;
      seen[*end++ = source.node] = 1;
    }
    const Node* first_extra = end;

    search_.reset(graph_.num_detectors);
    const auto list_neighbors = [&](Node node, Steps distance) {
      for_each_within(blocks_, node, reach - distance, [&](Node to, Steps length) {
        *end = to;
        end += !seen[to];
        seen[to] = 1;
        // Few nodes are near enough to lead any further, and only they need the queue.
        if (distance + length + graph_.shortest_edge <= reach && !clusters.touched[to]) {
          search_.propose(to, distance + length);
        }
      });
    };
    for (const Slot& source : clusters.sources()) list_neighbors(source.node, -source.base);
    search_.run(kFar, list_neighbors);

    for (const Node* node = first_extra; node < end; node++) count += to_boundary[*node] > reach;
    for (const Node* node = listed_.data(); node < end; node++) seen[*node] = 0;
    return count;
  }

 private:
  const Graph& graph_;
  const NeighborView<Block> blocks_;
  Dijkstra search_;
  std::vector<uint8_t> seen_;
  std::vector<Node> listed_;
};

}  // namespace gpudecode
