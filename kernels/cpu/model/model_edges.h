#pragma once

#include <string>
#include <vector>

#include "lists.h"
#include "model/edge_table.h"
#include "model/heralds.h"

namespace gpudecode {

// A chance for each of some pairs of edges. A key's `low` and `high` are the two edges.
struct PairChances {
  std::vector<EdgeKey> keys;
  std::vector<double> chance;
};

// The merged edges of a model, in order of first appearance.
struct ModelEdges {
  std::vector<EdgeKey> keys;
  std::vector<double> probability;            // While every herald is silent.
  std::vector<std::vector<uint64_t>> labels;  // Each distinct set of flipped observables.
  std::string first_hyperedge;                // The error's text; empty if there is none.
  double hyperedge_chance;                    // Summed over the errors that have one.
  PairChances joint;                          // That both happen in one error with no herald.
  PairChances heralded;            // That `high` happens, given the herald whose own edge is `low`.
  Lists<uint32_t> edges_of_error;  // For a cascade.
};

struct EdgeReading {
  bool correlated = false;   // Parts are rejoined, unless that leaves no two edges in one error.
  DetectorMask is_herald{};  // Each must stand apart.
  bool are_conditional = false;
  // Lists each error's edges, and takes the parts of a burst to be independent.
  bool is_for_cascade = false;
};

// Leaves hyperedges out. The model must be within the size limits.
ModelEdges merge_edges(const std::vector<Instruction>& model, EdgeReading reading = {});

}  // namespace gpudecode
