#pragma once

#include <algorithm>

#include "../../cuda/shared/gap_kinds.cuh"
#include "gaps/survey/survey.h"
#include "shortcuts.h"

namespace gpudecode {

struct GapRequest {
  GapKind gap = kNoGap;
  const Survey* survey = nullptr;  // Needed unless `gap` is kNoGap.
  int64_t bound_steps = 0;
  Shortcuts uses;
  const uint8_t* wanted = nullptr;  // By loop set. The gaps of the others may be left as kFar.

  bool asks_distance() const { return gap == kCluster || gap == kBounded; }
  bool asks_extra() const { return gap == kExtra || gap == kExtraGraph; }
  // How far extra growth goes from each source.
  Steps extra_reach() const { return Steps(std::min<int64_t>(bound_steps / 2, kFar - 1)); }

  // The least length that is out of bounds.
  Steps limit() const {
    return gap == kCluster ? kFar : Steps(std::min<int64_t>(bound_steps + 1, kFar));
  }
};

}  // namespace gpudecode
