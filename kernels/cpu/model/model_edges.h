#pragma once

#include <string>
#include <vector>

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
  PairChances joint;                          // That both happen in one error with no herald.
  PairChances heralded;  // That `high` happens, given the herald whose own edge is `low`.
};

// Leaves hyperedges out. The model must be within the size limits. With `correlated`, parts are
// rejoined, unless that leaves no two edges in one error. Each herald must stand apart.
ModelEdges merge_edges(const std::vector<Instruction>& model, bool correlated = false,
                       const DetectorMask& is_herald = {}, bool are_conditional = false);

}  // namespace gpudecode
