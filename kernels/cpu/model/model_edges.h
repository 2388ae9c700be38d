#pragma once

#include <string>
#include <vector>

#include "model/edge_table.h"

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

// By detector: the number of its errors, up to 255, if it is a herald, and otherwise 0. A herald
// only ever stands as a part of its own, with no observable, and does so beside other parts.
std::vector<uint8_t> find_heralds(const std::vector<Instruction>& model);

// Leaves hyperedges out. The model must be within the size limits. With `correlated`, parts are
// rejoined, unless that leaves no two edges in one error.
ModelEdges merge_edges(const std::vector<Instruction>& model, bool correlated = false,
                       bool use_heralds = false);

}  // namespace gpudecode
