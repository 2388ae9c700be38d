#pragma once

#include <cstring>

#include "platform.h"

namespace gpudecode {

// A 16-bit number for each of 32 shots. Beliefs are long chains of operations, each of which waits
// for the last, so two vectors take little longer than one.
struct alignas(64) ShortLanes {
  static constexpr int kCount = 32;

  ShortVector low{}, high{};

  // Written out, or GCC copies in quarters, and then waits to read those as halves.
  GPUDECODE_INLINE ShortLanes() = default;
  GPUDECODE_INLINE ShortLanes(const ShortVector& a, const ShortVector& b) : low(a), high(b) {}
  GPUDECODE_INLINE ShortLanes(const ShortLanes& other) : low(other.low), high(other.high) {}
  GPUDECODE_INLINE ShortLanes& operator=(const ShortLanes& other) {
    low = other.low, high = other.high;
    return *this;
  }

  int16_t operator[](int lane) const {
    int16_t value;
    std::memcpy(&value, reinterpret_cast<const char*>(this) + 2 * lane, 2);
    return value;
  }

  void set(int lane, int value) {
    const int16_t narrow = int16_t(value);
    std::memcpy(reinterpret_cast<char*>(this) + 2 * lane, &narrow, 2);
  }

  // `pair` holds one number twice.
  GPUDECODE_INLINE static ShortLanes of_pair(int32_t pair) {
    return {GPUDECODE_BROADCAST(pair), GPUDECODE_BROADCAST(pair)};
  }
  static constexpr int32_t twice_over(int value) { return int32_t(uint16_t(value) * 0x10001u); }
  GPUDECODE_INLINE static ShortLanes filled(int value) { return of_pair(twice_over(value)); }

#define GPUDECODE_BY_LANE(sign)                                              \
  GPUDECODE_INLINE ShortLanes operator sign(const ShortLanes& other) const { \
    return {low sign other.low, high sign other.high};                       \
  }
  GPUDECODE_BY_LANE(+)
  GPUDECODE_BY_LANE(-)
  GPUDECODE_BY_LANE(*)
  GPUDECODE_BY_LANE(&)
  GPUDECODE_BY_LANE(^)
  GPUDECODE_BY_LANE(==)
#undef GPUDECODE_BY_LANE
  GPUDECODE_INLINE ShortLanes operator>>(int count) const { return {low >> count, high >> count}; }

  GPUDECODE_INLINE friend ShortLanes lesser(const ShortLanes& a, const ShortLanes& b) {
    const ShortVector a_low = a.low, a_high = a.high, b_low = b.low, b_high = b.high;
    return {GPUDECODE_MIN(a_low, b_low), GPUDECODE_MIN(a_high, b_high)};
  }
  GPUDECODE_INLINE friend ShortLanes greater(const ShortLanes& a, const ShortLanes& b) {
    const ShortVector a_low = a.low, a_high = a.high, b_low = b.low, b_high = b.high;
    return {GPUDECODE_MAX(a_low, b_low), GPUDECODE_MAX(a_high, b_high)};
  }
};

}  // namespace gpudecode
