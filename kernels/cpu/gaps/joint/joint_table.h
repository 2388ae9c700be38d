#pragma once

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/survey.h"

namespace gpudecode {

inline FlipMask every_bit(size_t count) { return ~FlipMask{0} >> (kMaskBits - count); }

// What searches for many observables at once need. They take 64 observables, a word, at a time.
struct JointTable {
  struct LabelledArc {
    Node to;
    Steps length;
    uint32_t label;
  };
  struct Word {
    std::vector<FlipMask> label_masks;
    std::vector<FlipMask>
        boundary_masks;  // By node: what its shortest bare path from the boundary flips.
    FlipMask with_bulk_loops = 0;
    std::vector<FlipMask> inner_masks;  // By node: what any of its inner edges flips.
  };

  // Sorted by length, and ending with one of length kFar. Components that flip nothing have no
  // others.
  std::vector<LabelledArc> arcs;
  std::vector<EdgeId> edges;  // By arc.
  std::vector<uint32_t> first_arc;
  std::vector<Steps> boundary_distance;  // By node.
  // A node's shortest ways to the boundary that flip unlike: an arc, and then a shortest path.
  // Their lengths are of the whole way, and are ordered as those of `arcs`. The first is that of
  // `boundary_masks`. Empty with no boundary.
  std::vector<LabelledArc> exits;
  std::vector<uint32_t> first_exit;
  std::vector<Word> words;
  std::vector<EdgeId> seam;    // The inner edges that flip anything, the shortest first.
  Steps shortest_arc;          // Between detectors.
  Steps shortest_exit = kFar;  // Of the edges to the boundary.
  size_t most_arcs = 0;        // Of one detector.

  JointTable(const Graph& graph, const Survey& survey);

  const LabelledArc* arcs_of(Node detector) const { return arcs.data() + first_arc[detector]; }
  const LabelledArc* exits_of(Node detector) const { return exits.data() + first_exit[detector]; }
  EdgeId edge_of(const LabelledArc* arc) const { return edges[arc - arcs.data()]; }
};

}  // namespace gpudecode
