#pragma once

#include "gaps/survey/survey.h"
#include "graph/shot_lengths.h"
#include "growth/clusters.h"

namespace gpudecode {

// The graph as one loop set sees it after growth: an arc's length is what is left of its edge.
class GrownGraph {
 public:
  const Graph& graph;
  const LogicalLoops& loops;
  const Clusters& clusters;
  const ShotLengths* const lengths;  // Null where they are the graph's own.

  GrownGraph(const Graph& graph, const LogicalLoops& loops, const Clusters& clusters,
             const ShotLengths* lengths = nullptr)
      : graph(graph), loops(loops), clusters(clusters), lengths(lengths) {
    for (const Slot& event : clusters.events()) widest_ = std::max(widest_, event.base);
  }

  size_t num_nodes() const { return size_t{graph.num_detectors} + loops.num_boundaries; }

  // Calls `visit(to, left, flips)` for the arcs with at most `budget` left.
  template <class Visit>
  void for_each_arc(Node from, Steps budget, Visit&& visit) const {
    const bool is_detector = from < graph.boundary();
    const Steps radius = clusters.radius(from);
    for (const Arc& arc :
         is_detector ? graph.arcs_of(from) : loops.boundary_arcs[from - graph.boundary()]) {
      const Steps length = lengths ? lengths->of(arc.edge) : arc.length;
      if (length - radius - widest_ > budget || length == kFar) {
        if (lengths) continue;
        break;  // Arcs are sorted by the graph's own lengths.
      }
      const Steps left = std::max(0, length - radius - clusters.radius(arc.to));
      if (left > budget) continue;
      Node to = arc.to;
      if (is_detector && to == graph.boundary()) {
        if (loops.boundary_of_edge[arc.edge] == LogicalLoops::kNoBoundary) continue;
        to += loops.boundary_of_edge[arc.edge];
      }
      visit(to, left, loops.in_bulk && graph.flips(arc.edge, loops.observable));
    }
  }

  bool covers(Node detector) const {
    return loops.covered_components[graph.component[detector]] != PartialMap::kAbsent;
  }

  // The boundaries first, in order, and then the clusters' nodes in the loop set's components.
  template <class Visit>
  void for_each_source(Visit&& visit) const {
    for (Node node = graph.boundary(); node < num_nodes(); node++) visit(node);
    for (const Slot& source : clusters.sources()) {
      if (covers(source.node)) visit(source.node);
    }
  }

 private:
  Steps widest_ = 0;
};

}  // namespace gpudecode
