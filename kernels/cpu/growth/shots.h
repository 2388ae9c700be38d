#pragma once

#include <cstddef>
#include <vector>

#include "types.h"

namespace gpudecode {

// Rows of detection events: a byte for each detector, or if packed a bit, lowest first.
struct Shots {
  const uint8_t* data;
  size_t count, row_bytes;
  bool packed;
};

// What every engine knows of its shots.
struct ShotLayout {
  Node num_detectors;
  uint32_t num_observables;
  std::vector<uint8_t> decoded_mask;         // Packed: detectors whose events are decoded.
  std::vector<uint8_t> flipped_detectors;    // Packed: flipped in every shot. Empty if none are.
  std::vector<uint8_t> flipped_observables;  // A byte each: flipped in every prediction.

  size_t shot_bytes() const { return (size_t{num_detectors} + 7) / 8; }
};

}  // namespace gpudecode
