#pragma once

#include "gaps/joint_table.h"
#include "growth/clusters.h"

namespace gpudecode {

// The shortest loops through one node, for a word of observables at once.
//
// Take any tree of shortest paths from the node. Round a loop that flips an observable, some arc
// disagrees with the tree about it, and that arc with its two paths is a loop no longer. The tree
// serves every observable, and neither path is over half the loop.
class JointSearch {
 public:
  JointSearch(const Graph& graph, const Clusters& clusters) : graph_(graph), clusters_(clusters) {}

  // Sets what the searches lower: the gaps, by bit, of the `wanted` observables.
  void ask(const JointTable& table, const JointTable::Word& word, FlipMask wanted, Steps* gaps) {
    table_ = &table, word_ = &word, wanted_ = wanted, gaps_ = gaps;
    masks_.resize(table.boundary_distance.size());
    update_limit();
  }

  // A node keeps its bare path until one through a cluster beats it. An arc between two that keep
  // theirs closes a bare loop, so only the others are visited.
  void through_boundary() {
    search_.reset(masks_.size());
    for (const Slot& source : clusters_.sources()) {
      const Steps distance = table_->boundary_distance[source.node] - source.base;
      if (distance < half_) offer(source.node, distance, word_->boundary_masks[source.node]);
    }
    run<true>();
  }

  // Leaves out the loops through the boundary.
  void through(Node start) {
    search_.reset(masks_.size());
    offer(start, 0, 0);
    run<false>();
  }

 private:
  void offer(Node node, Steps distance, FlipMask flips) {
    search_.offer(node, distance);
    masks_[node] = flips;
  }

  void update_limit() {
    limit_ = 0;
    for (FlipMask left = wanted_; left; left &= left - 1)
      limit_ = std::max(limit_, gaps_[lowest_bit(left)]);
    half_ = (limit_ + 1) / 2;
  }

  template <bool kFromBoundary>
  void run() {
    search_.run(half_, [&](Node node, Steps distance) {
      const Steps center = distance - clusters_.radius(node);
      for (auto* arc = table_->arcs_of(node); arc->length < kFar; arc++) {
        const Steps through = std::max(distance, center + arc->length - clusters_.radius(arc->to));
        if (through >= limit_ || (!kFromBoundary && arc->to == graph_.boundary())) continue;
        Steps known = search_.distance(arc->to);
        FlipMask known_flips = masks_[arc->to];
        if (kFromBoundary && table_->boundary_distance[arc->to] < known) {
          known = table_->boundary_distance[arc->to];
          known_flips = word_->boundary_masks[arc->to];
        }
        const FlipMask flips = masks_[node] ^ word_->label_masks[arc->label];
        if (through + known < limit_ && (flips ^ known_flips) & wanted_) {
          for (FlipMask odd = (flips ^ known_flips) & wanted_; odd; odd &= odd - 1) {
            gaps_[lowest_bit(odd)] = std::min(gaps_[lowest_bit(odd)], through + known);
          }
          update_limit();
        }
        if (through < std::min(known, half_)) offer(arc->to, through, flips);
      }
    });
  }

  const Graph& graph_;
  const Clusters& clusters_;
  const JointTable* table_ = nullptr;
  const JointTable::Word* word_ = nullptr;
  FlipMask wanted_ = 0;
  Steps* gaps_ = nullptr;
  Steps limit_ = 0, half_ = 0;
  Dijkstra search_;
  std::vector<FlipMask> masks_;  // By node: what the search's path to it flips.
};

}  // namespace gpudecode
