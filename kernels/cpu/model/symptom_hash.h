#pragma once

#include "model/model_text.h"

namespace gpudecode {

// The finalizer of SplitMix64.
constexpr uint64_t mixed(uint64_t value) {
  value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
  value = (value ^ value >> 27) * 0x94D049BB133111EB;
  return value ^ value >> 31;
}

constexpr uint64_t hash_of_detector(uint64_t detector) { return mixed(2 * detector + 1); }

// The hash of two errors together is the XOR of theirs.
inline uint64_t hash_of_symptoms(const ErrorPart& part, uint64_t shift) {
  uint64_t hash = 0;
  for (const uint64_t detector : part.detectors) hash ^= hash_of_detector(detector + shift);
  for (const uint64_t observable : part.observables) hash ^= mixed(2 * observable + 2);
  return hash;
}

}  // namespace gpudecode
