#pragma once

// The part of CUDA that the kernels use, so that g++ can compile them unchanged.

#include <bit>

#include "scheduler.h"

#define __device__
#define __global__
#define __launch_bounds__(...)
#define __forceinline__ __attribute__((always_inline)) inline
#define __shared__ thread_local

struct Dimension {
  unsigned x;
};
#define threadIdx (Dimension{emulator::thread_index()})
#define blockIdx (Dimension{emulator::block_index()})
#define blockDim (Dimension{emulator::block_threads()})
#define gridDim (Dimension{emulator::grid_blocks()})

#define COLLECTIVE(kind, mask, value, lane) \
  decltype(+(value))(emulator::collective(emulator::Collective::kind, mask, value, lane))
#define __syncwarp() void(COLLECTIVE(kSync, 0xffffffff, 0, 0))
#define __ballot_sync(mask, vote) COLLECTIVE(kBallot, mask, unsigned(vote), 0)
#define __shfl_sync(mask, value, lane) COLLECTIVE(kShuffle, mask, value, lane)
#define __shfl_xor_sync(mask, value, step) COLLECTIVE(kShuffle, mask, value, threadIdx.x ^ (step))
#if __CUDA_ARCH__ >= 800
#define __reduce_min_sync(mask, value) COLLECTIVE(kMin, mask, value, 0)
#define __reduce_add_sync(mask, value) COLLECTIVE(kAdd, mask, value, 0)
#define __reduce_xor_sync(mask, value) COLLECTIVE(kXor, mask, value, 0)
#define __reduce_or_sync(mask, value) COLLECTIVE(kOr, mask, value, 0)
#endif

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int __ffs(unsigned bits) { return __builtin_ffs(bits); }
inline int __clz(unsigned bits) { return std::countl_zero(bits); }
inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline int __popcll(uint64_t bits) { return __builtin_popcountll(bits); }
inline unsigned __umulhi(unsigned a, unsigned b) { return uint64_t{a} * b >> 32; }
inline uint64_t __umul64hi(uint64_t a, uint64_t b) { return __uint128_t{a} * b >> 64; }
inline double __longlong_as_double(long long bits) { return std::bit_cast<double>(bits); }

// CUDA's atomics are relaxed: they order nothing else.
template <class T, class Change>
T atomically(T* address, Change change) {
  T old = __atomic_load_n(address, __ATOMIC_RELAXED);
  while (!__atomic_compare_exchange_n(address, &old, change(old), false, __ATOMIC_RELAXED,
                                      __ATOMIC_RELAXED)) {
  }
  return old;
}

#define ATOMIC(name, result)                                      \
  template <class T>                                              \
  T name(T* address, T value) {                                   \
    return atomically(address, [=](T old) { return T(result); }); \
  }
ATOMIC(atomicAdd, old + value)
ATOMIC(atomicExch, (void(old), value))
ATOMIC(atomicAnd, old& value)
ATOMIC(atomicOr, old | value)
ATOMIC(atomicXor, old ^ value)
ATOMIC(atomicMin, old < value ? old : value)
ATOMIC(atomicMax, old > value ? old : value)

inline unsigned atomicCAS(unsigned* address, unsigned expected, unsigned value) {
  return atomically(address, [=](unsigned old) { return old == expected ? value : old; });
}
