#pragma once

#include "gaps/gap_request.h"
#include "gaps/survey/dijkstra.h"
#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// GuidedSearch's idea, between two boundaries, for a shot with lengths of its own.
//
// A path is bare until it first meets a cluster or a changed edge, and after it last does. So the
// search starts at those, from their potentials, and follows only nodes that it brings nearer.
// Potentials know nothing of edges that got longer, which makes the answer a lower bound only.
class ChangedSearch {
 public:
  ChangedSearch(const Graph& graph, NeighborView<ChangeableBlock>, const ShotLengths* lengths,
                const Clusters& clusters)
      : graph_(graph), lengths_(*lengths), clusters_(clusters) {}

  // As GuidedGaps::settle.
  bool settle(const GapRequest& request, const LogicalLoops& loops, bool, std::span<Steps> gaps,
              const int64_t* visited_nodes) {
    if (loops.num_boundaries != 2 || (visited_nodes && request.asks_distance())) return false;
    const Steps limit = request.limit();
    gaps[0] = kFar;
    if (request.asks_extra() && find<true>(loops, limit) >= limit) return true;
    if (request.gap == kExtra) return false;
    const Steps least = find<false>(loops, limit);
    if (least >= limit) return !request.asks_extra();
    gaps[0] = least;
    return !lengths_.any_longer();
  }

 private:
  struct Proposal {
    Node node;
    Steps distance;
  };

  // The cluster gap, or `limit` if it is no less. With `kHops`, distances start again at each
  // source, so the answer is below `limit` just where the extra gaps are defined.
  template <bool kHops>
  Steps find(const LogicalLoops& loops, Steps limit) {
    Steps reach = std::min(limit, loops.bare[0]);
    if (kHops && reach < limit) return reach;
    search_.reset(graph_.num_detectors);
    // Lists a proposal if it brings its node nearer. That is too hard to predict for a branch.
    const auto sift = [&](Proposal* last, Node to, Steps distance, Steps length) {
      const Steps through = distance + std::max(0, length - clusters_.radius(to));
      const bool is_source = clusters_.touched[to];
      *last = {to, kHops && is_source ? 0 : through};
      return last + ((through < reach) & (is_source | (through < loops.potential(to, 0))) &
                     (last->distance < search_.distance(to)));
    };
    const auto propose_all = [&](const Proposal* first, const Proposal* last) {
      for (; first < last; first++) search_.propose(first->node, first->distance);
    };
    const auto leave = [&](EdgeId edge, Steps distance) {
      const Steps left = lengths_.of(edge) - clusters_.radius(graph_.edges[edge].high);
      reach = std::min(reach, distance + std::max(0, left));
    };
    const std::span<const EdgeId> changed = changed_near_start(loops, reach);
    const size_t most = clusters_.num_slots + 2 * changed.size();
    if (starts_.size() < most) starts_.resize(2 * most);
    Proposal* start = starts_.data();
    for (const Slot& source : clusters_.sources()) {
      const Steps potential = loops.potential(source.node, 0);
      start = sift(start, source.node, 0, potential < kFar ? potential : 2 * kFar);
    }
    for (const EdgeId id : changed) {
      const auto [low, high, usual, label] = graph_.edges[id];
      const Steps length = lengths_.of(id);
      if (length == kFar) continue;
      if (low >= 0) {
        start = sift(start, high, loops.potential(low, 0), length);
        start = sift(start, low, loops.potential(high, 0), length);
      } else if (loops.boundary_of_edge[id] == 1) {
        leave(id, loops.potential(high, 0));
      } else if (loops.boundary_of_edge[id] == 0) {
        if (high < 0) reach = std::min(reach, length);
        if (high >= 0) start = sift(start, high, 0, length);
      }
    }
    propose_all(starts_.data(), start);
    search_.run(reach, [&](Node node, Steps distance) {
      const Steps radius = clusters_.radius(node), rest = loops.potential(node, 1);
      if (rest < kFar) reach = std::min(reach, distance + std::max(0, rest - radius));
      const auto blocks = lengths_.view();
      const ChangeableBlock* block = &blocks[node];
      // Only a shortened edge can beat the potential.
      for (const Arc& arc :
           block->boundary_length < rest ? graph_.arcs_of(node) : std::span<const Arc>()) {
        if (arc.to == graph_.boundary() && loops.boundary_of_edge[arc.edge] == 1 &&
            lengths_.of(arc.edge) < kFar) {
          leave(arc.edge, distance);
        }
      }
      for (;; block = blocks.after(*block)) {
        uint32_t lanes = block->marked_lanes(clusters_.touched.data() + node) |
                         block->lanes_below(std::min(reach - distance + radius, kFar));
        Proposal found[kLanes + 1], *last = found;
        for (; lanes; lanes &= lanes - 1) {
          const int lane = lowest_bit(lanes);
          last = sift(last, block->neighbor(node, lane), distance, block->length[lane] - radius);
        }
        propose_all(found, last);
        if (block->more == 0) break;
      }
    });
    return reach;
  }

  // Those that a bare path reaches within `reach`.
  std::span<const EdgeId> changed_near_start(const LogicalLoops& loops, Steps reach) {
    if (near_.size() <= lengths_.changed().size()) near_.resize(2 * lengths_.changed().size() + 1);
    const Steps* potentials = loops.edge_potentials(graph_).data();
    EdgeId* last = near_.data();
    for (const EdgeId id : lengths_.changed()) {
      *last = id;
      last += potentials[id] < reach;
    }
    return {near_.data(), last};
  }

  const Graph& graph_;
  const ShotLengths& lengths_;
  const Clusters& clusters_;
  Dijkstra search_;
  std::vector<EdgeId> near_;
  std::vector<Proposal> starts_;
};

}  // namespace gpudecode
