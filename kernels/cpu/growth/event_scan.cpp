#include "growth/event_scan.h"

#include <array>
#include <bit>
#include <cstring>

#include "cpu_features.h"

#if GPUDECODE_HAS_AVX2_PATH
#include <immintrin.h>
#endif

namespace gpudecode {
namespace {

static_assert(std::endian::native == std::endian::little);
constexpr size_t kStride = 64;

uint64_t load_word(const uint8_t* bytes) {
  uint64_t word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

Node* scan_portable(const uint8_t* shot, const uint8_t* mask, size_t bytes, Node* out) {
  for (size_t at = 0; at < bytes; at += 8) {
    for (uint64_t word = load_word(shot + at) & load_word(mask + at); word; word &= word - 1) {
      *out++ = Node(8 * at + lowest_bit(word));
    }
  }
  return out;
}

// Packs detectors from `first`, a multiple of 8. Returns whether all were 0 or 1.
bool pack_portable(const uint8_t* shot, size_t first, size_t count, uint8_t* row) {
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
// For each byte, the places of its set bits, one to a byte.
constexpr auto kBitPlaces = [] {
  std::array<uint64_t, 256> table{};
  for (unsigned byte = 0; byte < 256; byte++) {
    for (int bit = 7; bit >= 0; bit--) {
      if (byte >> bit & 1) table[byte] = table[byte] << 8 | unsigned(bit);
    }
  }
  return table;
}();

GPUDECODE_AVX2 inline __m256i load_vector(const uint8_t* bytes) {
  return _mm256_loadu_si256(reinterpret_cast<const __m256i*>(bytes));
}

GPUDECODE_AVX2 inline uint64_t quiet_bytes(const uint8_t* shot, const uint8_t* mask) {
  const __m256i fired = _mm256_and_si256(load_vector(shot), load_vector(mask));
  return uint32_t(_mm256_movemask_epi8(_mm256_cmpeq_epi8(fired, _mm256_setzero_si256())));
}

GPUDECODE_AVX2 Node* scan_avx2(const uint8_t* shot, const uint8_t* mask, size_t bytes, Node* out) {
  for (size_t at = 0; at < bytes; at += kStride) {
    __builtin_prefetch(shot + at + 1024);
    uint64_t busy =
        ~(quiet_bytes(shot + at, mask + at) | quiet_bytes(shot + at + 32, mask + at + 32) << 32);
    for (; busy; busy &= busy - 1) {
      const size_t place = at + lowest_bit(busy);
      const unsigned byte = shot[place] & mask[place];
      const __m256i bits = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(int64_t(kBitPlaces[byte])));
      _mm256_storeu_si256(reinterpret_cast<__m256i*>(out),
                          _mm256_add_epi32(bits, _mm256_set1_epi32(int(8 * place))));
      out += __builtin_popcount(byte);
    }
  }
  return out;
}

GPUDECODE_AVX2 bool pack_avx2(const uint8_t* shot, size_t count, uint8_t* row) {
  __m256i seen = _mm256_setzero_si256();
  size_t at = 0;
  for (; at + 32 <= count; at += 32) {
    __builtin_prefetch(shot + at + 2048);
    const __m256i values = load_vector(shot + at);
    seen = _mm256_or_si256(seen, values);
    const int bits = _mm256_movemask_epi8(_mm256_slli_epi16(values, 7));
    std::memcpy(row + at / 8, &bits, sizeof bits);
  }
  return _mm256_testz_si256(seen, _mm256_set1_epi8(~1)) && pack_portable(shot, at, count, row);
}
#endif

}  // namespace

EventScanner::EventScanner(const Graph& graph)
    : graph_(graph), mask_(graph.decoded_mask), events_(size_t{graph.num_detectors} + 8) {
  mask_.resize((mask_.size() + kStride - 1) / kStride * kStride);
  row_.resize(std::max(mask_.size(), kStride));
}

std::span<const Node> EventScanner::scan_packed(const uint8_t* shot, const uint8_t* end,
                                                [[maybe_unused]] bool use_vectors) {
  const size_t bytes = graph_.shot_bytes();
  if (!graph_.flipped_detectors.empty()) {
    for (size_t at = 0; at < bytes; at++) row_[at] = shot[at] ^ graph_.flipped_detectors[at];
    shot = row_.data();
  } else if (size_t(end - shot) < mask_.size()) {
    std::memcpy(row_.data(), shot, bytes);
    shot = row_.data();
  }
#if GPUDECODE_HAS_AVX2_PATH
  if (use_vectors) return {events_.data(), scan_avx2(shot, mask_.data(), bytes, events_.data())};
#endif
  return {events_.data(), scan_portable(shot, mask_.data(), bytes, events_.data())};
}

const uint8_t* EventScanner::pack(const uint8_t* shot, [[maybe_unused]] bool use_vectors) {
  const size_t count = graph_.num_detectors;
#if GPUDECODE_HAS_AVX2_PATH
  if (use_vectors) return pack_avx2(shot, count, row_.data()) ? row_.data() : nullptr;
#endif
  return pack_portable(shot, 0, count, row_.data()) ? row_.data() : nullptr;
}

}  // namespace gpudecode
