#pragma once

#include <cmath>

#include "gaps/gap_plan.h"
#include "run/request.h"

namespace gpudecode {

// One call of a worker.
struct Job {
  const Request& request;
  const Results& results;
  const Checkpoint& checkpoint;
  GapPlan plan;

  std::span<double> gaps_db(size_t shot) const {
    const size_t width = request.survey->num_gaps();
    return {results.gaps_db + shot * width, width};
  }

  void write_gap(size_t shot, size_t column, Steps gap) const {
    gaps_db(shot)[column] = gap < kFar ? gap * request.step_db : INFINITY;
  }

  // With statistics, once the shot's gaps are written.
  void write_extra_rounds(size_t shot) const {
    if (request.gap != kExtra || gaps_db(shot).empty()) return;
    const double largest = std::ranges::max(gaps_db(shot));
    if (largest < INFINITY)
      results.stats[shot].extra_rounds = (std::llround(largest / request.step_db) + 1) / 2;
  }
};

}  // namespace gpudecode
