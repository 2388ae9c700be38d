#pragma once

#include <cstdint>
#include <cstring>

namespace gpudecode {

inline uint64_t load_word(const uint8_t* bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// Packs detectors from `first`, a multiple of 8. Returns whether all were 0 or 1.
inline bool pack_portable(const uint8_t* shot, size_t first, size_t count, uint8_t* row) {
  uint64_t seen = 0;
  for (size_t at = first; at < count; at += 8) {
    uint64_t word = 0;
    if (at + 8 <= count) {
      word = load_word(shot + at);
    } else {
      std::memcpy(&word, shot + at, count - at);
    }
    seen |= word;
    row[at / 8] = uint8_t(word * 0x0102040810204080 >> 56);  // Gathers each byte's lowest bit.
  }
  return (seen & ~uint64_t{0x0101010101010101}) == 0;
}

}  // namespace gpudecode
