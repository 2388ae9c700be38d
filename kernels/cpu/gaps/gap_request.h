#pragma once

#include <algorithm>

#include "gaps/question.h"

namespace gpudecode {

enum class GapKind { kNone, kCluster, kBounded, kExtra, kExtraGraph };

struct GapRequest {
  GapKind gap = GapKind::kNone;
  const GapPlan* plan = nullptr;  // Needed unless `gap` is kNone.
  int64_t bound_steps = 0;
  bool use_shortcuts = true;

  bool asks_extra() const { return gap == GapKind::kExtra || gap == GapKind::kExtraGraph; }
  // How far extra growth goes from each source.
  Steps extra_reach() const { return Steps(std::min<int64_t>(bound_steps / 2, kFar - 1)); }

  // The least length that is out of bounds.
  Steps limit() const {
    return gap == GapKind::kCluster ? kFar : Steps(std::min<int64_t>(bound_steps + 1, kFar));
  }
};

}  // namespace gpudecode
