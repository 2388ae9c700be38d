#pragma once

#include <string>
#include <vector>

#include "model/heralds.h"

namespace gpudecode {

// Splits the errors of a model into edges, for circuits with more observables than Stim can
// decompose. The edges are the model's own errors of up to two detectors, and the likeliest split
// wins. Failing that, one part may be new. Errors that still cannot be split are kept whole, unless
// it `forces` them into new edges, each between the next two of their detectors.
std::string decompose(const std::vector<Instruction>& model, bool forces);

// Makes each herald a part of its own, where Stim has left it joined to an edge.
std::string set_heralds_apart(const std::vector<Instruction>& model, const DetectorMask& is_herald);

}  // namespace gpudecode
