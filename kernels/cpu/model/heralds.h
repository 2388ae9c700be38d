#pragma once

#include <vector>

#include "model/model_text.h"

namespace gpudecode {

// Each of these has a byte for each detector.
using DetectorMask = std::vector<uint8_t>;

// The detectors that only ever stand as a part of their own, with no observable, and do so beside
// other parts. Stim writes a heralded gate like that, and also a short memory's corner checks.
DetectorMask find_detectors_apart(const std::vector<Instruction>& model);

// The detectors that report an error, and check no parity. docs/weights.md states the rule.
DetectorMask find_heralds(const std::vector<Instruction>& model);

// The chances of one herald's errors.
struct HeraldChances {
  double alone = 0, with_others = 0, likeliest_with_others = 0;
};

// By detector.
std::vector<HeraldChances> sum_herald_chances(const std::vector<Instruction>& model,
                                              const DetectorMask& is_herald);

}  // namespace gpudecode
