#pragma once

#include <optional>

#include "graph/shot_lengths.h"
#include "lists.h"

namespace gpudecode {

// How a shot's heralds, and the correction of a first pass, change its lengths.
struct Reweighting {
  enum Role : uint8_t { kDecoded = 1, kFirstPass = 2, kHerald = 4 };

  Graph first;             // Has no edges if there is no first pass.
  Lists<Update> partners;  // By edge of `first`.
  std::vector<Node> heralds;
  Lists<Update> herald_updates, herald_first_updates;
  // What the edges that a herald makes likelier than not flip: detectors, then past them
  // observables.
  Lists<uint32_t> herald_flips;

  // Filled by `index`.
  std::vector<uint8_t> roles;       // By detector.
  std::vector<uint32_t> herald_of;  // By detector.
  std::vector<uint8_t> scanned_mask;
  std::optional<NeighborTable<NarrowBlock>> first_blocks;  // One of these two serves a first pass.
  std::optional<ChangeableTable> first_changeable;

  void index(const Graph& graph) {
    first.index();
    roles.resize(graph.num_detectors);
    scanned_mask.resize(graph.shot_bytes());
    if (!heralds.empty()) herald_of.resize(graph.num_detectors);
    for (uint32_t at = 0; at < heralds.size(); at++) {
      roles[heralds[at]] = kHerald;
      herald_of[heralds[at]] = at;
    }
    for (Node node = 0; node < graph.num_detectors; node++) {
      roles[node] |= graph.decodes(node) * kDecoded | first.decodes(node) * kFirstPass;
      scanned_mask[node / 8] |= uint8_t((roles[node] != 0) << node % 8);
    }
    if (first.edges.empty()) return;
    if (heralds.empty() && fits_narrow_blocks(first)) {
      first_blocks = make_neighbor_table<NarrowBlock>(first);
    } else {
      first_changeable.emplace(first);
    }
  }
};

}  // namespace gpudecode
