#pragma once

#include <algorithm>
#include <cstring>

#include "growth/shots.h"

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

#if GPUDECODE_HAS_AVX2_PATH
GPUDECODE_AVX2 inline bool pack_avx2(const uint8_t* shot, size_t count, uint8_t* row) {
  __m256i seen = _mm256_setzero_si256();
  size_t at = 0;
  for (; at + 32 <= count; at += 32) {
    prefetch(shot + at + 2048);
    const __m256i values = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(shot + at));
    seen = _mm256_or_si256(seen, values);
    const int bits = _mm256_movemask_epi8(_mm256_slli_epi16(values, 7));
    std::memcpy(row + at / 8, &bits, sizeof bits);
  }
  return _mm256_testz_si256(seen, _mm256_set1_epi8(~1)) && pack_portable(shot, at, count, row);
}
#else
inline bool pack_avx2(const uint8_t* shot, size_t count, uint8_t* row) {
  return pack_portable(shot, 0, count, row);
}
#endif

// Copies a shot's first `count` detectors, packed. Returns whether all were 0 or 1.
inline bool pack_row(const Shots& shots, size_t shot, size_t count, uint8_t* row,
                     bool use_vectors) {
  const uint8_t* from = shots.data + shot * shots.row_bytes;
  if (shots.packed) return std::copy_n(from, (count + 7) / 8, row), true;
  return use_vectors ? pack_avx2(from, count, row) : pack_portable(from, 0, count, row);
}

}  // namespace gpudecode
