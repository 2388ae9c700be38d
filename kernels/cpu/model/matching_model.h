#pragma once

#include <string>
#include <vector>

#include "model/model_text.h"

namespace gpudecode {

// A model as a matching decoder needs it: parts rejoined, no hyperedges, no chance above 1/2, and
// only the likeliest of any parallel edges. PyMatching would keep the first, whatever its chance.
struct MatchingModel {
  std::string text;
  // A byte each: what the errors that are likelier than not flip in every shot and prediction.
  std::vector<uint8_t> flipped_detectors, flipped_observables;
};

MatchingModel prepare_for_matching(const std::vector<Instruction>& model, bool rejoins = true);

}  // namespace gpudecode
