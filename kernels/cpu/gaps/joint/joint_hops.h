#pragma once

#include "gaps/joint/joint_table.h"
#include "growth/clusters.h"

namespace gpudecode {

// The cluster graph for a word of observables, none of which has a cluster gap within the limit.
//
// So no way round a cluster flips one, and a cluster can be a single vertex, named by its root.
// The sources on the boundary's cluster are a vertex each.
class JointHops {
 public:
  JointHops(const Graph& graph, const Clusters& clusters) : graph_(graph), clusters_(clusters) {}

  // Lists the hops below `limit` from the sources that `takes(slot)`, for the `wanted` observables.
  template <class Takes>
  void build(const JointTable& table, const JointTable::Word& word, FlipMask wanted, Steps limit,
             Takes takes) {
    wanted_ = wanted;
    seen_.resize(table.boundary_distance.size());
    to_root_.assign(clusters_.num_slots, 0);
    first_hop_.assign(2, 0);
    hops_.clear();
    from_boundary_.clear();
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      if (vertex_of(id) == id && takes(id)) add_hops_from(table, word, id, limit, takes);
      first_hop_.push_back(hops_.size());
    }
    for (Hop& hop : hops_) hop = {vertex_of(hop.to), hop.length, hop.flips ^ to_root_[hop.to]};
  }

  Steps shortest_loop(FlipMask observable) {
    observable_ = observable;
    Steps best = kFar;
    for (SlotId start = 0; start < clusters_.num_slots; start++) {
      // Each hop is listed from both ends, so every flipping loop has such a vertex.
      const auto flips = [&](const Hop& hop) { return hop.flips & observable && hop.to > start; };
      if (std::ranges::any_of(hops_from(start), flips))
        best = search_.shortest_odd_loop(*this, start, best);
    }
    return best;
  }

  // As a network for Dijkstra.
  size_t num_nodes() const { return clusters_.num_slots; }

  template <class Visit>
  void for_each_arc(SlotId from, Steps budget, Visit&& visit) const {
    for (const Hop& hop : hops_from(from)) {
      if (hop.length <= budget) visit(hop.to, hop.length, (hop.flips & observable_) != 0);
    }
  }

 private:
  struct Hop {
    SlotId to;
    Steps length;
    FlipMask flips;
  };

  struct Path {
    Node end;
    FlipMask flips;
  };
  // The observables for which a path to a node has been followed with each parity.
  struct Seen {
    FlipMask even = 0, odd = 0;
  };

  bool is_new(const Path& path) const {
    const Seen& seen = seen_[path.end];
    return wanted_ & ~((path.flips & seen.odd) | (~path.flips & seen.even));
  }

  SlotId vertex_of(SlotId id) const {
    return clusters_.slots[id].root == kBoundarySlot ? id : clusters_.slots[id].root;
  }

  std::span<const Hop> hops_from(SlotId vertex) const {
    if (vertex == kBoundarySlot) return from_boundary_;
    return {hops_.data() + first_hop_[vertex], hops_.data() + first_hop_[vertex + 1]};
  }

  // A hop that passes another vertex is two shorter hops, so the search stops at each. It follows
  // a path only if that is the shortest to its end with its parity, for some observable.
  template <class Takes>
  void add_hops_from(const JointTable& table, const JointTable::Word& word, SlotId vertex,
                     Steps limit, Takes takes) {
    const auto follow = [&](const Path path, Steps distance) {
      if (!is_new(path)) return;
      seen_[path.end].even |= ~path.flips;
      seen_[path.end].odd |= path.flips;
      if (clusters_.touched[path.end]) to_root_[clusters_.slot_of[path.end]] = path.flips;
      const Steps center = distance - clusters_.radius(path.end);
      for (auto* arc = table.arcs_of(path.end); arc->length < kFar; arc++) {
        const Node to = arc->to;
        const Steps through = std::max(distance, center + arc->length - clusters_.radius(to));
        if (through >= limit) continue;
        const FlipMask flips = path.flips ^ word.label_masks[arc->label];
        if (to == graph_.boundary()) {
          hops_.push_back({kBoundarySlot, through, flips});
          from_boundary_.push_back({vertex, through, flips});
        } else if (clusters_.touched[to] && vertex_of(clusters_.slot_of[to]) != vertex) {
          if (takes(clusters_.slot_of[to]))
            hops_.push_back({clusters_.slot_of[to], through, flips});
        } else if (is_new({to, flips})) {
          queue_.push(through, uint32_t(paths_.size()));
          paths_.push_back({to, flips});
        }
      }
    };
    queue_.clear();
    paths_.assign(1, {clusters_.slots[vertex].node, 0});
    follow(paths_[0], 0);
    while (!queue_.empty()) {
      const Steps nearest = queue_.least_key();
      queue_.drain(nearest, [&](uint32_t at) { follow(paths_[at], nearest); });
    }
    for (const Path& path : paths_) seen_[path.end] = {};
  }

  const Graph& graph_;
  const Clusters& clusters_;
  Dijkstra search_;
  StepQueue queue_;
  std::vector<Path> paths_;
  std::vector<Seen> seen_;         // By node.
  std::vector<FlipMask> to_root_;  // By slot.
  std::vector<Hop> hops_, from_boundary_;
  std::vector<size_t> first_hop_;  // By vertex.
  FlipMask wanted_ = 0, observable_ = 0;
};

}  // namespace gpudecode
