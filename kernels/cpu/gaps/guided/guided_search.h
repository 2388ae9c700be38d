#pragma once

#include <utility>

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/survey.h"
#include "graph/neighbor_blocks.h"
#include "growth/clusters.h"

namespace gpudecode {

// Searches between boundaries that use a loop set's potentials to skip the untouched graph.
//
// The grown region is a ball around each event. A path that meets none has its bare length. Any
// other reaches its first ball, and leaves its last, by a bare path, whose length is the event's
// potential less its radius. So only what lies between the balls needs a search.
template <class Block>
class GuidedSearch {
 public:
  GuidedSearch(const Graph& graph, NeighborView<Block> blocks, const Clusters& clusters)
      : graph_(graph), blocks_(blocks), clusters_(clusters) {}

  // The gaps below `limit` from one boundary to each later one. Others come back as kFar.
  // Paths by way of a third boundary are left to the caller.
  void find(const LogicalLoops& loops, uint32_t from, Events events, Steps limit, bool will_count,
            Steps* gaps) {
    const uint32_t count = loops.num_boundaries - 1 - from;
    const Steps* bare = &loops.bare[loops.gap_of_pair(from, from + 1)];
    for (uint32_t at = 0; at < count; at++) gaps[at] = std::min(bare[at], limit);
    reach_ = *std::max_element(gaps, gaps + count);
    explore<false>(loops, from, events, will_count, [&](Node source, Steps center) {
      for (uint32_t at = 0; at < count; at++) {
        const Steps rest = loops.potential(source, from + 1 + at);
        if (rest < kFar) gaps[at] = std::min(gaps[at], center + rest);
      }
      reach_ = *std::max_element(gaps, gaps + count);
    });
    for (uint32_t at = 0; at < count; at++) gaps[at] = gaps[at] < limit ? gaps[at] : kFar;
  }

  // Whether a path between two boundaries might be shorter than `limit`. One that is gets from one
  // of them to halfway in less than half of that, and two shallow searches cost less than a deep
  // one.
  bool either_half_is_short(const LogicalLoops& loops, Events events, Steps limit) {
    const Steps halfway = loops.bare[0] / 2, half = reach_ = (limit + 1) / 2;
    for (uint32_t from = 0; from < 2 && reach_ > 0; from++) {
      explore<false>(loops, from, events, false, [&](Node source, Steps center) {
        if (center + halfway - loops.potential(source, from) < half) reach_ = 0;
      });
    }
    return reach_ == 0 || halfway < half;
  }

  // The statistic `visited_nodes`, after `find` on two boundaries with `will_count`.
  int64_t count_visited(const LogicalLoops& loops, Steps limit) const {
    const std::vector<Steps>& sorted = loops.sorted_potentials;
    int64_t count = 1 + (limit > 0);
    count += std::lower_bound(sorted.begin(), sorted.end(), limit) - sorted.begin();
    for (Node node : search_.reached()) {
      count += search_.distance(node) < limit && loops.potential(node, 0) >= limit;
    }
    return count;
  }

  // Whether hops shorter than `limit` join any two boundaries, so that an extra gap is defined.
  // This visits only the clusters joined to them, where extra growth visits them all.
  bool hops_join(const LogicalLoops& loops, Events events, Steps limit) {
    if (std::ranges::min(loops.bare) < limit) return true;
    reach_ = limit;
    for (uint32_t from = 0; from + 1 < loops.num_boundaries && reach_ > 0; from++) {
      explore<true>(loops, from, events, false, [&](Node source, Steps center) {
        for (uint32_t to = from + 1; to < loops.num_boundaries; to++) {
          if (center + loops.potential(source, to) < limit) reach_ = 0;
        }
      });
    }
    return reach_ == 0;
  }

  // The extra-cluster gap with the cluster graph, or kFar.
  //
  // Sources are taken nearest first, and each looks for its hops then. A node that an earlier one
  // reached by no longer a hop has nothing more to give, so the hops' labels are never reset.
  Steps shortest_by_hops(const LogicalLoops& loops, Events events, Steps limit) {
    Steps best = loops.bare[0] < limit ? loops.bare[0] : kFar;
    reach_ = limit;
    start<false>(loops, 0, events);
    hop_.reset(graph_.num_detectors);
    search_.run(best, [&](Node source, Steps total) {
      pending_[source] = 0;
      const Steps radius = clusters_.radius(source), rest = loops.potential(source, 1) - radius;
      if (rest < limit && rest + radius < kFar) best = std::min(best, total + rest);
      reach_ = std::min(best, total + limit);
      const auto spread = [&](Node node, Steps center) {
        propose_sources_beside<false>(node, center, total);
        for_each_within(blocks_, node, reach_ - 1 - center, [&](Node to, Steps length) {
          const Steps through = std::max(total, center + length);
          if (through + graph_.shortest_edge >= reach_) {
            propose_sources_beside<false>(to, through, through);
          } else if (!clusters_.touched[to]) {
            hop_.propose(to, through - total);
          }
        });
      };
      spread(source, total - radius);
      hop_.run(kFar, [&](Node node, Steps length) { spread(node, total + length); });
    });
    unmark(events);
    return best;
  }

 private:
  template <bool kHops>
  void start(const LogicalLoops& loops, uint32_t from, Events events) {
    search_.reset(graph_.num_detectors);
    pending_.resize(graph_.num_detectors);
    auto* const pending = pending_.data();
    for (const Slot& source : clusters_.engulfed()) pending[source.node] = Block::mark(source.base);
    for (const Slot& event : events) {
      const Steps potential = loops.potential(event.node, from);
      pending[event.node] = Block::mark(event.base);
      if (potential - event.base < reach_ && potential < kFar) {
        search_.propose(event.node, kHops ? 0 : potential - event.base);
      }
    }
  }

  void unmark(Events events) {
    auto* const pending = pending_.data();
    for (const Slot& source : clusters_.engulfed()) pending[source.node] = 0;
    for (const Slot& event : events) pending[event.node] = 0;
  }

  // Calls `at_source(node, distance - radius)` for each source nearer than `reach_`, which it may
  // lower. With `kHops`, distances start again at each source.
  template <bool kHops, class AtSource>
  void explore(const LogicalLoops& loops, uint32_t from, Events events, bool labels_all,
               AtSource&& at_source) {
    start<kHops>(loops, from, events);
    auto* const pending = pending_.data();
    // Most nodes are too far along for a path to go on from them, except into a cluster. Those
    // are looked around at once, and never labelled or queued.
    const Steps onward = labels_all ? 0 : graph_.shortest_edge;
    search_.run(reach_, [&](Node node, Steps distance) {
      const Steps center = distance - clusters_.radius(node);
      if (std::exchange(pending[node], 0)) at_source(node, center);
      propose_sources_beside<kHops>(node, center, distance);
      for_each_within(blocks_, node, reach_ - 1 - center, [&](Node to, Steps length) {
        const Steps through = std::max(distance, center + length);
        if (through + onward >= reach_) {
          propose_sources_beside<kHops>(to, through, through);
        } else if (through < loops.potential(to, from)) {
          search_.propose(to, through);
        }
      });
    });
    unmark(events);
  }

  template <bool kHops>
  GPUDECODE_INLINE void propose_sources_beside(Node node, Steps center, Steps distance) {
    const auto* marks = pending_.data() + node;
    for (const Block* block = &blocks_[node];; block = blocks_.after(*block)) {
      for (uint32_t lanes = block->lanes_within(marks, reach_ - center); lanes;
           lanes &= lanes - 1) {
        const int lane = lowest_bit(lanes);
        const Node source = block->neighbor(node, lane);
        const Steps through = center + block->length[lane] - clusters_.radius(source);
        search_.propose(source, kHops ? 0 : std::max(distance, through));
      }
      if (block->more == 0) return;
    }
  }

  const Graph& graph_;
  const NeighborView<Block> blocks_;
  const Clusters& clusters_;
  Steps reach_ = 0;
  Dijkstra search_, hop_;
  std::vector<typename Block::Mark> pending_;  // Marks the sources whose distance is not final.
};

}  // namespace gpudecode
