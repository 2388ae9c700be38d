#pragma once

#include "gaps/joint/joint_table.h"
#include "gaps/joint/word_gaps.h"
#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// The shortest loops through one node, for a word of observables at once.
//
// Take any tree of shortest paths from the node. Round a loop that flips an observable, some arc
// disagrees with the tree about it, and that arc with its two paths is a loop no longer. The tree
// serves every observable, and neither path is over half the loop.
class JointSearch {
 public:
  JointSearch(const Graph& graph, const Clusters& clusters, const ShotLengths* lengths)
      : graph_(graph), clusters_(clusters), lengths_(lengths) {}

  void start_shot(const JointTable& table, const JointTable::Word& word, WordGaps& gaps) {
    table_ = &table, word_ = &word, gaps_ = &gaps;
    masks_.resize(table.boundary_distance.size());
    is_spent_.resize(masks_.size());
    for (const Node node : spent_) is_spent_[node] = false;
    spent_.assign(1, graph_.boundary());
    is_spent_[graph_.boundary()] = true;
  }

  // A node keeps its bare path until one through a cluster beats it. An arc between two that keep
  // theirs closes a bare loop, so only the others are visited.
  void through_boundary(FlipMask wanted) {
    ask(wanted);
    if (lengths_) return from_every_boundary_edge();
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& source = clusters_.slots[id];
      const Steps distance = table_->boundary_distance[source.node] - source.base;
      if (distance < gaps_->half_limit())
        propose(source.node, distance, word_->boundary_masks[source.node]);
    }
    run<true, false>();
  }

  // Leaves out the loops through the boundary, and through the nodes that are spent: those at no
  // distance from an earlier start.
  void through(Node start, FlipMask wanted) {
    if (is_spent_[start]) return;
    ask(wanted);
    propose(start, 0, 0);
    lengths_ ? run<false, true>() : run<false, false>();
    for (const Node node : search_.reached()) {
      if (search_.distance(node) == 0) is_spent_[spent_.emplace_back(node)] = true;
    }
  }

  bool is_spent(Node node) const { return is_spent_[node]; }

 private:
  void propose(Node node, Steps distance, FlipMask flips) {
    search_.propose(node, distance);
    masks_[node] = flips;
  }

  void ask(FlipMask wanted) {
    gaps_->want(wanted);
    search_.reset(masks_.size());
  }

  // Bare paths say nothing where lengths have changed.
  void from_every_boundary_edge() {
    const auto enter = [&](EdgeId id) {
      const Edge& edge = graph_.edges[id];
      if (edge.high < 0 || edge.label == graph_.open_label) return;
      const Steps left = std::max(0, lengths_->of(id) - clusters_.radius(edge.high));
      if (left < std::min(gaps_->half_limit(), search_.distance(edge.high)))
        propose(edge.high, left, word_->label_masks[edge.label]);
    };
    if (gaps_->half_limit() > table_->shortest_exit) {
      for (EdgeId id = 0; id < graph_.num_boundary_edges; id++) enter(id);
      return run<true, true>();
    }
    // No edge is near enough unless it has changed, or a cluster has grown along it.
    for (const EdgeId id : lengths_->changed()) {
      if (id < graph_.num_boundary_edges) enter(id);
    }
    for (const Slot& source : clusters_.sources()) {
      if (lengths_->view()[source.node].boundary_length - source.base >= gaps_->half_limit())
        continue;
      for (const Arc& arc : graph_.arcs_of(source.node)) {
        if (arc.to == graph_.boundary()) enter(arc.edge);
      }
    }
    run<true, true>();
  }

  template <bool kFromBoundary, bool kChanges>
  void run() {
    search_.run(gaps_->half_limit(), [&](Node node, Steps distance) {
      const Steps center = distance - clusters_.radius(node);
      const FlipMask own_flips = masks_[node];
      for (auto* arc = table_->arcs_of(node); arc->length < kFar; arc++) {
        const Node to = arc->to;
        const Steps length = kChanges ? lengths_->of(table_->edge_of(arc)) : arc->length;
        const Steps through = std::max(distance, center + length - clusters_.radius(to));
        if ((through >= gaps_->limit()) | (!kFromBoundary && is_spent_[to])) continue;
        const bool has_bare = kFromBoundary && (!kChanges || to == graph_.boundary());
        const Steps bare = has_bare ? table_->boundary_distance[to] : kFar;
        const Steps known = std::min(bare, search_.distance(to));
        const FlipMask known_flips =
            (bare < search_.distance(to) ? word_->boundary_masks : masks_)[to];
        const FlipMask flips = own_flips ^ word_->label_masks[arc->label];
        gaps_->propose(flips ^ known_flips, through + known);
        if (through < std::min(known, gaps_->half_limit())) propose(to, through, flips);
      }
    });
  }

  const Graph& graph_;
  const Clusters& clusters_;
  const ShotLengths* const lengths_;  // Null where they are the graph's own.
  const JointTable* table_ = nullptr;
  const JointTable::Word* word_ = nullptr;
  WordGaps* gaps_ = nullptr;
  Dijkstra search_;
  std::vector<FlipMask> masks_;  // By node: what the search's path to it flips.
  std::vector<Node> spent_;
  std::vector<uint8_t> is_spent_;
};

}  // namespace gpudecode
