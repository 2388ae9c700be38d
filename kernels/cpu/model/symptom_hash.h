#pragma once

#include "../../cuda/shared/rules.cuh"
#include "model/model_text.h"

namespace gpudecode {

constexpr uint64_t hash_of_detector(uint64_t detector) { return mixed(2 * detector + 1); }

// The hash of two errors together is the XOR of theirs.
inline uint64_t hash_of_symptoms(const ErrorPart& part, uint64_t shift) {
  uint64_t hash = 0;
  for (const uint64_t detector : part.detectors) hash ^= hash_of_detector(detector + shift);
  for (const uint64_t observable : part.observables) hash ^= mixed(2 * observable + 2);
  return hash;
}

}  // namespace gpudecode
