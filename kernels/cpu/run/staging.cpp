// A row's last vector runs on into the next rows, which is much faster than stopping exactly. So
// the last rows of each thread's piece take the exact way.
#include "run/staging.h"

#include "growth/packing.h"

namespace gpudecode {
namespace {

constexpr size_t kPieceBytes = 1 << 20;
constexpr size_t kOverrun = 32;

void copy_loosely(const uint8_t* from, size_t width, uint8_t* to, size_t stride, size_t count) {
  if (width == stride) {
    std::memcpy(to, from, count * width);
  } else if (width <= 16) {
    GPUDECODE_UNROLL
    for (size_t row = 0; row < count; row++) std::memcpy(to + row * stride, from + row * width, 16);
  } else {
    for (; count > 0; count--, from += width, to += stride) {
      for (size_t at = 0; at < width; at += 32) std::memcpy(to + at, from + at, 32);
    }
  }
}

#if GPUDECODE_HAS_AVX2_PATH
// Returns whether it saw only 0 and 1.
GPUDECODE_AVX2 bool pack_loosely(const uint8_t* from, size_t width, uint8_t* to, size_t count) {
  __m256i seen = _mm256_setzero_si256();
  for (; count > 0; count--, from += width) {
    for (size_t at = 0; at < width; at += 32, to += 4) {
      prefetch(from + at + 2048);
      const __m256i values = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from + at));
      seen = _mm256_or_si256(seen, values);
      const int bits = _mm256_movemask_epi8(_mm256_slli_epi16(values, 7));
      std::memcpy(to, &bits, sizeof bits);
    }
  }
  return _mm256_testz_si256(seen, _mm256_set1_epi8(~1));
}
#else
bool pack_loosely(const uint8_t*, size_t, uint8_t*, size_t) { return false; }
#endif

}  // namespace

Failure stage_shots(const Shots& shots, uint8_t* rows, unsigned threads) {
  const size_t width = shots.row_bytes;
  if (width == 0) return {};
  const size_t stride = 4 * (shots.packed ? (width + 3) / 4 : (width + 31) / 32);
  const auto stage = [&](const Piece& piece) -> Failure {
    const size_t count = piece.last - piece.first;
    size_t loose = count - std::min(count, kOverrun / width + 1);
    const uint8_t* from = shots.data + piece.first * width;
    uint8_t* to = rows + piece.first * stride;
    if (shots.packed) {
      copy_loosely(from, width, to, stride, loose);
    } else if (!cpu_has_avx2() || !pack_loosely(from, width, to, loose)) {
      loose = 0;
    }
    for (size_t row = loose; row < count; row++) {
      if (shots.packed) {
        std::memcpy(to + row * stride, from + row * width, width);
      } else if (!pack_portable(from + row * width, 0, width, to + row * stride)) {
        return {Failure::Cause::kNotABit, piece.first + row};
      }
    }
    return {};
  };
  return share_out(shots.count, kPieceBytes / width + 1, threads, [] {}, stage);
}

}  // namespace gpudecode
