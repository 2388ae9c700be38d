#pragma once

#include <string>
#include <vector>

#include "model/model_text.h"

namespace gpudecode {

// The merged edges of a model, in order of first appearance. An end of -1 is the boundary.
struct ModelEdges {
  std::vector<int32_t> low, high;
  std::vector<uint32_t> label;  // Indexes `labels`.
  std::vector<double> probability;
  std::vector<std::vector<uint64_t>> labels;  // Each distinct set of flipped observables.
  std::string first_hyperedge;                // The error's text; empty if there is none.
};

// Leaves hyperedges out. The model must be within the size limits.
ModelEdges merge_edges(const std::vector<Instruction>& model);

}  // namespace gpudecode
