#pragma once

#include "gaps/dijkstra.h"
#include "gaps/question.h"
#include "graph/neighbor_blocks.h"
#include "growth/clusters.h"

namespace gpudecode {

// Tells whether the extra-cluster gaps between two boundaries are defined, by following hops out
// from the first. That visits only the clusters joined to it, where extra growth visits them all.
template <class Block>
class HopFlood {
 public:
  HopFlood(const Graph& graph, const std::vector<Block>& blocks, const Clusters& clusters)
      : graph_(graph), blocks_(blocks.data()), clusters_(clusters) {}

  // Whether hops shorter than `limit` join the boundaries. Needs the question's potentials.
  bool joins(const Question& question, Steps limit) {
    if (question.bare[0] < limit) return true;
    limit_ = limit;
    search_.reset(graph_.num_detectors);
    unreached_.resize(graph_.num_detectors);
    for (const Slot& source : clusters_.sources()) {
      const bool is_first = question.potential(source.node, 0) - source.base < limit;
      unreached_[source.node] = !is_first;
      if (is_first) search_.offer(source.node, 0);
    }
    // Distances are from the last source met, so they start again at each.
    Steps reach = limit;
    search_.run(reach, [&](Node node, Steps distance) {
      distance -= clusters_.radius(node);
      if (distance + question.potential(node, 1) < limit) reach = 0;
      reach_sources_beside(node, distance);
      for_each_within(blocks_, node, limit - 1 - distance, [&](Node to, Steps length) {
        // Most nodes are too far along for a hop to go on from them, except into a cluster.
        if (distance + length + graph_.shortest_edge >= limit) {
          reach_sources_beside(to, std::max(0, distance + length));
        } else if (!clusters_.touched[to]) {
          search_.offer(to, distance + length);
        }
      });
    });
    for (const Slot& source : clusters_.sources()) unreached_[source.node] = 0;
    return reach == 0;
  }

 private:
  void reach_sources_beside(Node node, Steps distance) {
    for (const Block* block = blocks_ + node;; block = blocks_ + block->more) {
      for (uint32_t lanes = block->marked_lanes(&unreached_[node]); lanes; lanes &= lanes - 1) {
        const int lane = lowest_bit(lanes);
        const Node source = block->neighbor(node, lane);
        if (distance + block->length[lane] - clusters_.radius(source) >= limit_) continue;
        unreached_[source] = 0;
        search_.offer(source, 0);
      }
      if (block->more == 0) return;
    }
  }

  const Graph& graph_;
  const Block* blocks_;
  const Clusters& clusters_;
  Steps limit_ = 0;
  Dijkstra search_;
  std::vector<uint8_t> unreached_;  // By node: a source that no hop has reached yet.
};

}  // namespace gpudecode
