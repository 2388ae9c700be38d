#pragma once

#include <algorithm>
#include <cstddef>

#include "gaps/question.h"

namespace gpudecode {

enum class GapKind { kNone, kCluster, kBounded, kExtra, kExtraGraph };

struct Request {
  GapKind gap = GapKind::kNone;
  const GapPlan* plan = nullptr;  // Needed unless `gap` is kNone.
  int64_t bound_steps = 0;
  double step_db = 1;
  bool use_shortcuts = true;
  bool use_vectors = false;  // Only where the processor has AVX2.

  // The least length that is out of bounds.
  Steps limit() const {
    return gap == GapKind::kCluster ? kFar : Steps(std::min<int64_t>(bound_steps + 1, kFar));
  }
};

struct Shots {
  const uint8_t* data;
  size_t count, row_bytes;
  bool packed;
};

struct ShotStats {
  int64_t growth_rounds, cluster_nodes, extra_rounds, extra_nodes, visited_nodes;
};

// A row for each shot.
struct Results {
  uint8_t* predictions;
  double* gaps_db;   // Null when the gap is kNone.
  ShotStats* stats;  // Null unless wanted.
};

// The first shot that could not be decoded, if any.
struct Failure {
  enum class Cause { kNone, kNotABit, kNoCorrection } cause = Cause::kNone;
  size_t shot = SIZE_MAX;

  explicit operator bool() const { return cause != Cause::kNone; }
};

}  // namespace gpudecode
