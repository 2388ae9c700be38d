#pragma once

#include <cstring>

#include "platform.h"

namespace gpudecode {

constexpr int32_t twice_over(int value) { return int32_t(uint16_t(value) * 0x10001u); }

// A 16-bit number for each of 16 or 32 shots. Beliefs are long chains of operations, each of which
// waits for the last, so two vectors take much less than twice as long as one.
template <int kVectors>
struct alignas(32 * kVectors) ShortLanes {
  static constexpr int kCount = 16 * kVectors;

  ShortVector parts[kVectors];

#define GPUDECODE_FOR_PARTS GPUDECODE_UNROLL for (int at = 0; at < kVectors; at++)
  // Copies are written out, or GCC stores 16 bytes at a time, and then waits to load 32.
  GPUDECODE_INLINE ShortLanes() { GPUDECODE_FOR_PARTS parts[at] = ShortVector{}; }
  GPUDECODE_INLINE ShortLanes(const ShortLanes& other) { *this = other; }
  GPUDECODE_INLINE ShortLanes& operator=(const ShortLanes& other) {
    GPUDECODE_FOR_PARTS parts[at] = other.parts[at];
    return *this;
  }

  int16_t operator[](int lane) const {
    int16_t value;
    std::memcpy(&value, reinterpret_cast<const char*>(parts) + 2 * lane, 2);
    return value;
  }

  void set(int lane, int value) {
    const int16_t narrow = int16_t(value);
    std::memcpy(reinterpret_cast<char*>(parts) + 2 * lane, &narrow, 2);
  }

  // `pair` holds one number twice.
  GPUDECODE_INLINE static ShortLanes of_pair(int32_t pair) {
    ShortLanes result;
    GPUDECODE_FOR_PARTS result.parts[at] = GPUDECODE_BROADCAST(pair);
    return result;
  }
  GPUDECODE_INLINE static ShortLanes filled(int value) { return of_pair(twice_over(value)); }

  GPUDECODE_INLINE ShortLanes operator>>(int count) const {
    ShortLanes result;
    GPUDECODE_FOR_PARTS result.parts[at] = parts[at] >> count;
    return result;
  }

#define GPUDECODE_BY_LANE(name, value)                                                \
  GPUDECODE_INLINE friend ShortLanes name(const ShortLanes& x, const ShortLanes& y) { \
    ShortLanes result;                                                                \
    GPUDECODE_FOR_PARTS {                                                             \
      const ShortVector a = x.parts[at], b = y.parts[at];                             \
      result.parts[at] = value;                                                       \
    }                                                                                 \
    return result;                                                                    \
  }
  GPUDECODE_BY_LANE(operator+, a + b)
  GPUDECODE_BY_LANE(operator-, a - b)
  GPUDECODE_BY_LANE(operator*, a* b)
  GPUDECODE_BY_LANE(operator&, a& b)
  GPUDECODE_BY_LANE(operator^, a ^ b)
  GPUDECODE_BY_LANE(equal, a == b)
  GPUDECODE_BY_LANE(lesser, GPUDECODE_MIN(a, b))
  GPUDECODE_BY_LANE(greater, GPUDECODE_MAX(a, b))
#undef GPUDECODE_BY_LANE
#undef GPUDECODE_FOR_PARTS
};

}  // namespace gpudecode
