#pragma once

// Every compiler extension that the engine uses, each with a plain C++20 fallback.
// Defining GPUDECODE_PLAIN takes all the fallbacks, as a compiler without the extensions does.

#include <bit>
#include <cstdint>
#include <functional>

#if defined(__GNUC__) && !defined(GPUDECODE_PLAIN)
#define GPUDECODE_HAS_GNU 1
#define GPUDECODE_INLINE [[gnu::always_inline]] inline
#define GPUDECODE_NOINLINE [[gnu::noinline]]
#define GPUDECODE_FLATTEN [[gnu::flatten]]
#define GPUDECODE_UNROLL _Pragma("GCC unroll 16")
#else
#define GPUDECODE_HAS_GNU 0
#define GPUDECODE_INLINE inline
#define GPUDECODE_NOINLINE
#define GPUDECODE_FLATTEN
#define GPUDECODE_UNROLL
#endif

#if GPUDECODE_HAS_GNU && defined(__SSE2__)
#define GPUDECODE_HAS_SSE2 1
#include <emmintrin.h>
#else
#define GPUDECODE_HAS_SSE2 0
#endif

// On Windows, GCC spills AVX2 registers to a stack that it has not aligned for them.
#if GPUDECODE_HAS_GNU && defined(__x86_64__) && !defined(_WIN32)
#define GPUDECODE_HAS_AVX2_PATH 1
#define GPUDECODE_AVX2 __attribute__((target("avx2,bmi,bmi2,popcnt")))
#include <immintrin.h>
#else
#define GPUDECODE_HAS_AVX2_PATH 0
#define GPUDECODE_AVX2
#endif

namespace gpudecode {

inline bool cpu_has_avx2() {
#if GPUDECODE_HAS_AVX2_PATH
  static const bool found = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
                            __builtin_cpu_supports("bmi2");
  return found;
#else
  return false;
#endif
}

// `bits` must not be 0.
inline int lowest_bit(uint64_t bits) {
#if GPUDECODE_HAS_GNU
  return __builtin_ctzll(bits);
#else
  return std::countr_zero(bits);
#endif
}

// Without the processor's own instruction, std::popcount is a library call.
inline int count_bits(uint64_t bits) {
  bits -= bits >> 1 & 0x5555555555555555;
  bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
  return int(((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56);
}

GPUDECODE_INLINE void prefetch([[maybe_unused]] const void* address) {
#if GPUDECODE_HAS_GNU
  __builtin_prefetch(address);
#endif
}

// Bits 32 to 95 of the product.
inline uint64_t product_over_2_32(uint64_t wide, uint32_t narrow) {
  return (wide >> 32) * narrow + ((wide & 0xffffffff) * narrow >> 32);
}

// Sixteen 16-bit numbers, which are worked on side by side.
#if GPUDECODE_HAS_GNU
using ShortVector = int16_t __attribute__((vector_size(32), may_alias));

// Macros, because a function that takes a vector cannot be shared by AVX2 and portable callers.
#define GPUDECODE_MIN(a, b) ((a) < (b) ? (a) : (b))
#define GPUDECODE_MAX(a, b) ((a) > (b) ? (a) : (b))
// `pair` holds one number twice, because a 32-bit broadcast is a plain load.
using PairVector = int32_t __attribute__((vector_size(32)));
#define GPUDECODE_BROADCAST(pair) ShortVector(PairVector{} + (pair))
#else
struct ShortVector {
  int16_t lane[16];

  int16_t operator[](size_t at) const { return lane[at]; }

  template <class Operation>
  ShortVector with(const ShortVector& other, Operation operation) const {
    ShortVector result;
    for (int at = 0; at < 16; at++) result.lane[at] = int16_t(operation(lane[at], other.lane[at]));
    return result;
  }
  ShortVector operator+(const ShortVector& other) const { return with(other, std::plus()); }
  ShortVector operator-(const ShortVector& other) const { return with(other, std::minus()); }
  ShortVector operator|(const ShortVector& other) const { return with(other, std::bit_or()); }
  ShortVector operator&(const ShortVector& other) const { return with(other, std::bit_and()); }
  ShortVector operator^(const ShortVector& other) const { return with(other, std::bit_xor()); }
  ShortVector operator*(const ShortVector& other) const { return with(other, std::multiplies()); }
  ShortVector operator>>(int count) const {
    return with({}, [&](int a, int) { return a >> count; });
  }
  ShortVector operator==(const ShortVector& other) const {
    return with(other, [](int a, int b) { return -(a == b); });
  }
};

#define GPUDECODE_MIN(a, b) (a).with(b, [](int x, int y) { return x < y ? x : y; })
#define GPUDECODE_MAX(a, b) (a).with(b, [](int x, int y) { return x > y ? x : y; })
#define GPUDECODE_BROADCAST(pair) ShortVector{}.with({}, [&](int, int) { return (pair) & 0xffff; })
#endif

}  // namespace gpudecode
