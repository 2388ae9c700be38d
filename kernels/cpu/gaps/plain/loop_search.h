#pragma once

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/grown_graph.h"

namespace gpudecode {

// The cluster gap of an observable that has logical loops in the bulk.
class LoopSearch {
 public:
  // Returns `limit` if no loop is shorter.
  Steps find(const GrownGraph& grown, Steps limit) {
    const Node boundary = grown.graph.boundary();
    const bool none_longer = !grown.lengths || !grown.lengths->any_longer();
    if (none_longer) limit = std::min(limit, grown.loops.bare[0]);
    limit = search_.shortest_odd_loop(grown, boundary, limit);
    // Every other loop crosses the seam. One that growth has shortened also meets a changed edge,
    // or a cluster, all of whose nodes are no distance apart. Either set will do as starts, so take
    // the smaller.
    roots_.clear();
    for (SlotId id = 1; id < grown.clusters.num_slots; id++) {
      const Slot& slot = grown.clusters.slots[id];
      // A cluster that ends at an open face is not on the boundary, but has no root of its own.
      const bool is_open = slot.root == kBoundarySlot && grown.graph.open_label >= 0;
      if ((slot.root == id || is_open) && grown.covers(slot.node)) roots_.push_back(slot.node);
    }
    for (const EdgeId edge : grown.lengths ? grown.lengths->changed() : std::span<const EdgeId>()) {
      const int32_t end = grown.graph.edges[edge].low;
      if (end >= 0 && grown.covers(end)) roots_.push_back(end);
    }
    const std::vector<Node>& seam = grown.loops.seam;
    for (Node start : none_longer&& roots_.size() < seam.size() ? roots_ : seam) {
      if (start != boundary) limit = search_.shortest_odd_loop(grown, start, limit, boundary);
    }
    return limit;
  }

 private:
  Dijkstra search_;
  std::vector<Node> roots_;
};

}  // namespace gpudecode
