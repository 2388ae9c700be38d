#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "growth/shots.h"

namespace gpudecode {

// The layout of a row of DecodingGraph.edges. An end of -1 is the boundary.
struct Edge {
  int32_t low, high;
  Steps length;
  int32_t label;
};

struct Arc {
  Node to;
  Steps length;
  EdgeId edge;
};

// The decoding graph. Edges are sorted by their ends, so those at the boundary come first.
struct Graph : ShotLayout {
  std::vector<Edge> edges;
  std::vector<std::vector<uint32_t>> labels;  // The sorted observables of each label.
  int32_t open_label = -1;  // Of the edges to a window's open face, which no logical loop may use.

  // Filled by `index`.
  std::vector<uint32_t> first_arc;
  std::vector<Arc> arcs;  // By detector, then length, then edge. The boundary is `boundary()`.
  std::vector<FlipMask> label_masks;
  std::vector<uint32_t> component;
  uint32_t num_components = 0;
  Node num_decoded = 0;
  EdgeId num_boundary_edges = 0;
  bool has_parallel_edges = false;
  Steps shortest_edge = kFar;  // Of the inner edges.
  Steps longest_edge = 0;
  // The most that a step along an inner edge changes a detector's number.
  double detectors_per_step = 0;
  int64_t span = 0;  // No distance, radius or shortest logical loop is longer.

  void index();

  Node boundary() const { return num_detectors; }
  bool decodes(Node detector) const { return decoded_mask[detector / 8] >> detector % 8 & 1; }
  bool outgrows_cache() const { return num_detectors > 3000; }

  std::span<const Arc> arcs_of(Node detector) const {
    return {arcs.data() + first_arc[detector], arcs.data() + first_arc[detector + 1]};
  }

  GPUDECODE_INLINE bool flips(EdgeId edge, uint32_t observable) const {
    const int32_t label = edges[edge].label;
    if (observable < kMaskBits) [[likely]]
      return label_masks[label] >> observable & 1;
    return std::binary_search(labels[label].begin(), labels[label].end(), observable);
  }

  FlipMask flip_mask(EdgeId edge) const { return label_masks[edges[edge].label]; }

  // The edges with the same ends as this one, as a half-open range.
  std::pair<EdgeId, EdgeId> parallel_edges(EdgeId edge) const;

  // Of the edges between two nodes, the one that completes first and wins ties.
  // The detector's first `skipped` arcs are known to lead elsewhere.
  EdgeId first_edge_between(Node detector, Node other, int skipped = 0) const {
    constexpr size_t kHub = 32;
    if (arcs_of(detector).size() > kHub && other != boundary() &&
        arcs_of(other).size() < arcs_of(detector).size()) [[unlikely]] {
      return first_edge_between(other, detector);
    }
    const Arc* arc = arcs_of(detector).data() + skipped;
    while (arc->to != other) arc++;
    return arc->edge;
  }
};

}  // namespace gpudecode
