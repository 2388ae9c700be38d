#pragma once

// The finalizer of SplitMix64. The CPU engine includes this too, so that the two agree.
#ifdef __CUDACC__
__host__ __device__
#endif
    constexpr unsigned long long mixed(unsigned long long value) {
  value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
  value = (value ^ value >> 27) * 0x94D049BB133111EB;
  return value ^ value >> 31;
}
