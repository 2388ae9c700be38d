// A row's last vector runs on into the next rows, which is much faster than stopping exactly. So
// the last rows of each thread's piece take the exact way.
#include "run/staging.h"

#include "growth/packing.h"

namespace gpudecode {
namespace {

constexpr size_t kPieceBytes = 1 << 20;
constexpr size_t kOverrun = 32;
constexpr size_t kNarrowestStreamed = 32, kWidestStreamed = 512;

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

// Rows gather in the cache, and go out in stores that pass it by, which spares reading the lines
// that they replace. Two runs of rows take turns, to keep more reads on their way. Returns how many
// rows it has copied.
GPUDECODE_AVX2 size_t stream_rows(const uint8_t* from, size_t width, uint8_t* to, size_t stride,
                                  size_t count) {
  constexpr size_t kRows = 16;  // So many strides are whole lines of the cache.
  alignas(32) uint8_t gathered[kRows * kWidestStreamed + kOverrun];
  size_t first = 0;
  while (first < kRows && reinterpret_cast<uintptr_t>(to + first * stride) % 64) first++;
  if (first == kRows || count < first) return 0;
  copy_loosely(from, width, to, stride, first);
  const size_t half = (count - first) / (2 * kRows) * kRows;
  for (size_t turn = 0; turn < 2 * half / kRows; turn++) {
    const size_t row = first + turn / 2 * kRows + turn % 2 * half;
    for (size_t own = 0; own < kRows; own++) {
      const uint8_t* source = from + (row + own) * width;
      for (size_t at = 0; at < width; at += 32) {
        if (at % 64 == 0)
          _mm_prefetch(reinterpret_cast<const char*>(source) + at + 2048, _MM_HINT_T1);
        _mm256_storeu_si256(reinterpret_cast<__m256i*>(gathered + own * stride + at),
                            _mm256_loadu_si256(reinterpret_cast<const __m256i*>(source + at)));
      }
    }
    for (size_t at = 0; at < kRows * stride; at += 32) {
      _mm256_stream_si256(reinterpret_cast<__m256i*>(to + row * stride + at),
                          _mm256_load_si256(reinterpret_cast<const __m256i*>(gathered + at)));
    }
  }
  _mm_sfence();
  return first + 2 * half;
}
#else
size_t stream_rows(const uint8_t*, size_t, uint8_t*, size_t, size_t) { return 0; }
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
      const bool streams =
          cpu_has_avx2() && kNarrowestStreamed <= width && width <= kWidestStreamed;
      const size_t done = streams ? stream_rows(from, width, to, stride, loose) : 0;
      copy_loosely(from + done * width, width, to + done * stride, stride, loose - done);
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
