#pragma once

#include <span>

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/grown_graph.h"

namespace gpudecode {

// The extra-cluster gap without the cluster graph: one growth from all the sources, in which
// edges join in the order that they are covered. Gaps of `limit` or more come back as kFar.
class ExtraGapSearch {
 public:
  void find(const GrownGraph& grown, Steps bare, Steps limit, std::span<Steps> gaps) {
    const LogicalLoops& loops = grown.loops;
    std::fill(gaps.begin(), gaps.end(), bare);
    list_covered_edges(grown, limit);
    if (sets_.size() < grown.num_nodes()) sets_.resize(grown.num_nodes());
    for (Node node : search_.reached())
      sets_[node] = {node, 1, false, node >= grown.graph.boundary()};
    uint32_t boundary_sets = loops.num_boundaries;
    for (const Covered& edge : edges_) {
      bool parity = edge.flips;
      Node kept = find_root(edge.from, parity), lost = find_root(edge.to, parity);
      if (kept == lost) {
        if (!parity) continue;
        gaps[0] = std::min(gaps[0], edge.growth);
        return;
      }
      const bool joins_boundaries = sets_[kept].has_boundary && sets_[lost].has_boundary;
      if (joins_boundaries) record_pairs(grown, kept, lost, edge.growth, gaps);
      if (joins_boundaries && --boundary_sets == 1) return;
      if (sets_[kept].size < sets_[lost].size) std::swap(kept, lost);
      sets_[lost].parent = kept;
      sets_[lost].parity = parity;
      sets_[kept].size += sets_[lost].size;
      sets_[kept].has_boundary |= sets_[lost].has_boundary;
    }
  }

 private:
  struct Covered {
    Steps growth;  // Twice what each source must grow to cover the edge.
    Node from, to;
    bool flips;
  };
  struct Set {
    Node parent;
    uint32_t size;
    bool parity, has_boundary;
  };

  void list_covered_edges(const GrownGraph& grown, Steps limit) {
    search_.reset(grown.num_nodes());
    grown.for_each_source([&](Node source) { search_.propose(source, 0); });
    search_.spread(grown, (limit + 1) / 2, [](Node, Steps) { return true; });
    edges_.clear();
    for (Node from : search_.reached()) {
      const Steps near = search_.distance(from);
      grown.for_each_arc(from, limit - 1 - near, [&](Node to, Steps left, bool flips) {
        const Steps growth = near + left + search_.distance(to);
        if (from <= to && growth < limit) edges_.push_back({growth, from, to, flips});
      });
    }
    std::sort(edges_.begin(), edges_.end(),
              [](const Covered& a, const Covered& b) { return a.growth < b.growth; });
  }

  Node find_root(Node node, bool& parity) const {
    for (; sets_[node].parent != node; node = sets_[node].parent) parity ^= sets_[node].parity;
    return node;
  }

  void record_pairs(const GrownGraph& grown, Node root_a, Node root_b, Steps growth,
                    std::span<Steps> gaps) const {
    const uint32_t count = grown.loops.num_boundaries;
    bool unused = false;
    for (uint32_t a = 0; a < count; a++) {
      if (find_root(grown.graph.boundary() + a, unused) != root_a) continue;
      for (uint32_t b = 0; b < count; b++) {
        if (find_root(grown.graph.boundary() + b, unused) != root_b) continue;
        gaps[grown.loops.gap_of_pair(a, b)] = growth;
      }
    }
  }

  Dijkstra search_;
  std::vector<Covered> edges_;
  std::vector<Set> sets_;
};

}  // namespace gpudecode
