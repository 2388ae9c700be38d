#pragma once

#include <span>

#include "gaps/dijkstra.h"
#include "gaps/question.h"
#include "graph/neighbor_blocks.h"
#include "growth/clusters.h"

namespace gpudecode {

// Searches between boundaries that use a question's potentials to skip the untouched graph.
//
// The grown region is a ball around each event. A path that meets none has its bare length. Any
// other reaches its first ball, and leaves its last, by a bare path, whose length is the event's
// potential less its radius. So only what lies between the balls needs a search.
template <class Block>
class GuidedSearch {
 public:
  GuidedSearch(const std::vector<Block>& blocks, const Clusters& clusters)
      : blocks_(blocks.data()), clusters_(clusters) {}

  // The gaps below `limit` from one boundary to each later one. Others come back as kFar.
  // Paths by way of a third boundary are left to the caller.
  void find(const Question& question, uint32_t from, Steps limit, Steps* gaps) {
    const uint32_t count = question.num_boundaries - 1 - from;
    const Steps* bare = &question.bare[question.answer_of(from, from + 1)];
    for (uint32_t at = 0; at < count; at++) gaps[at] = std::min(bare[at], limit);
    Steps reach = *std::max_element(gaps, gaps + count);
    seed(question, from, reach);
    search_.run(reach, [&](Node node, Steps distance) {
      const Steps radius = clusters_.radius(node);
      if (radius > 0) {
        for (uint32_t at = 0; at < count; at++) {
          const Steps rest = question.potential(node, from + 1 + at);
          if (rest < kFar) gaps[at] = std::min(gaps[at], distance + rest - radius);
        }
        reach = *std::max_element(gaps, gaps + count);
      }
      for_each_arc(node, radius, reach - 1 - distance, [&](Node to, Steps left) {
        if (distance + left < question.potential(to, from)) search_.offer(to, distance + left);
      });
    });
    for (uint32_t at = 0; at < count; at++) gaps[at] = gaps[at] < limit ? gaps[at] : kFar;
  }

  // The statistic `visited_nodes`, after `find` on two boundaries.
  int64_t count_visited(const Question& question, Steps limit) const {
    const std::vector<Steps>& sorted = question.sorted_potentials;
    int64_t count = 1 + (limit > 0);
    count += std::lower_bound(sorted.begin(), sorted.end(), limit) - sorted.begin();
    for (Node node : search_.reached()) {
      count += search_.distance(node) < limit && question.potential(node, 0) >= limit;
    }
    return count;
  }

 private:
  void seed(const Question& question, uint32_t from, Steps limit) {
    search_.reset(clusters_.touched.size());
    for (const Slot& event : clusters_.events()) {
      const Steps potential = question.potential(event.node, from);
      if (potential - event.base < limit && potential < kFar) {
        search_.offer(event.node, potential - event.base);
      }
    }
  }

  // Calls `visit(to, left)` for the inner arcs with at most `budget` left.
  template <class Visit>
  void for_each_arc(Node node, Steps radius, Steps budget, Visit&& visit) const {
    for (const Block* block = blocks_ + node;; block = blocks_ + block->more) {
      const uint32_t touched = block->marked_lanes(clusters_.touched.data() + node);
      for (uint32_t lanes = touched; lanes; lanes &= lanes - 1) {
        const int lane = lowest_bit(lanes);
        const Node to = block->neighbor(node, lane);
        const Steps covered = radius + clusters_.slots[clusters_.slot_of[to]].base;
        const Steps left = std::max(0, block->length[lane] - covered);
        if (left <= budget) visit(to, left);
      }
      for (uint32_t lanes = block->used_lanes & ~touched; lanes; lanes &= lanes - 1) {
        const int lane = lowest_bit(lanes);
        const Steps left = block->length[lane] - radius;
        if (left > budget) break;
        visit(block->neighbor(node, lane), left);
      }
      if (block->more == 0) return;
    }
  }

  const Block* blocks_;
  const Clusters& clusters_;
  Dijkstra search_;
};

}  // namespace gpudecode
