#pragma once

#include <string>
#include <vector>

#include "model/edge_table.h"

namespace gpudecode {

// The merged edges of a model, in order of first appearance.
struct ModelEdges {
  std::vector<EdgeKey> keys;
  std::vector<double> probability;
  std::vector<std::vector<uint64_t>> labels;  // Each distinct set of flipped observables.
  std::string first_hyperedge;                // The error's text; empty if there is none.
};

// Leaves hyperedges out. The model must be within the size limits.
ModelEdges merge_edges(const std::vector<Instruction>& model);

}  // namespace gpudecode
