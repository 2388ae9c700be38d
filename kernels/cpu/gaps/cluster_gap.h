#pragma once

#include <span>

#include "gaps/dijkstra.h"
#include "gaps/grown_graph.h"

namespace gpudecode {

// The cluster gap by plain search, for any question. Gaps of `limit` or more come back as kFar.
class ClusterGapSearch {
 public:
  void find(const GrownGraph& grown, Steps limit, std::span<Steps> gaps) {
    std::fill(gaps.begin(), gaps.end(), kFar);
    if (grown.question.asks_loop) {
      const Steps gap = shortest_loop(grown, std::min(limit, grown.question.bare[0]));
      if (gap < limit) gaps[0] = gap;
    } else {
      pair_distances(grown, grown.question, grown.graph.boundary(), limit, gaps);
    }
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
  // Every loop crosses the seam. One that growth has shortened also meets a cluster, all of
  // whose nodes are no distance apart. Either set will do as starts, so take the smaller.
  Steps shortest_loop(const GrownGraph& grown, Steps limit) {
    const Clusters& clusters = grown.clusters;
    roots_.clear();
    bool reaches_boundary = false;
    for (SlotId id = 1; id < clusters.num_slots; id++) {
      const Slot& slot = clusters.slots[id];
      if (!grown.covers(slot.node)) continue;
      if (slot.root == id) roots_.push_back(slot.node);
      reaches_boundary |= slot.root == kBoundarySlot;
    }
    if (reaches_boundary) roots_.push_back(grown.graph.boundary());
    const std::vector<Node>& seam = grown.question.seam;
    for (Node start : roots_.size() < seam.size() ? roots_ : seam) {
      limit = search_.shortest_odd_loop(grown, start, limit);
    }
    return limit;
  }

  int64_t count_within(const GrownGraph& grown, Node start, Steps limit) {
    int64_t count = 1;
    search_.from(grown, start, limit, [&](Node, Steps) { return ++count > 0; });
    return count;
  }

  Dijkstra search_;
  std::vector<Node> roots_;
};

}  // namespace gpudecode
