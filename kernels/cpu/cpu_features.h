#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#define GPUDECODE_HAS_AVX2_PATH 1
#define GPUDECODE_AVX2 __attribute__((target("avx2,bmi,popcnt")))
#else
#define GPUDECODE_HAS_AVX2_PATH 0
#define GPUDECODE_AVX2
#endif

namespace gpudecode {

inline bool cpu_has_avx2() {
#if GPUDECODE_HAS_AVX2_PATH
  static const bool found = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi");
  return found;
#else
  return false;
#endif
}

}  // namespace gpudecode
