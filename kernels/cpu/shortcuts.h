#pragma once

#include "platform.h"

namespace gpudecode {

// Each changes speed and nothing else. Tests switch them off, and `bench.shortcuts` times them.
#define GPUDECODE_SHORTCUTS(SHORTCUT) \
  SHORTCUT(quiet_shots)               \
  SHORTCUT(isolated_events)           \
  SHORTCUT(lower_bound)               \
  SHORTCUT(segments)                  \
  SHORTCUT(guided_search)             \
  SHORTCUT(halves)                    \
  SHORTCUT(guided_hops)               \
  SHORTCUT(guided_pairs)              \
  SHORTCUT(guided_extra_nodes)        \
  SHORTCUT(changed_search)            \
  SHORTCUT(joint_search)              \
  SHORTCUT(joint_hops)                \
  SHORTCUT(sweeps)                    \
  SHORTCUT(window_split)              \
  SHORTCUT(remembered_cases)          \
  SHORTCUT(vectors)

struct Shortcuts {
#define GPUDECODE_SHORTCUT_FIELD(name) bool name;
  GPUDECODE_SHORTCUTS(GPUDECODE_SHORTCUT_FIELD)

  // A bit for each, in the list's order. Vectors need AVX2.
  explicit Shortcuts(uint32_t bits = UINT32_MAX) {
#define GPUDECODE_SHORTCUT_BIT(name) name = bits & 1, bits >>= 1;
    GPUDECODE_SHORTCUTS(GPUDECODE_SHORTCUT_BIT)
    vectors = vectors && cpu_has_avx2();
  }
};

}  // namespace gpudecode
