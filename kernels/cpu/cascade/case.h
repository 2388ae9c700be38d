#pragma once

#include "cascade/graph_cascade.h"

namespace gpudecode {

// A shot, or a tile of one, on its way through the stages.
struct Case {
  size_t row = 0;
  std::vector<Node> events;
  std::vector<uint8_t> prediction;
  std::vector<Steps> gaps;  // Cluster gaps while it waits for the third stage. kFar if not found.
  std::vector<EdgeId> correction;
  rules::Evidence evidence{};
  uint8_t stage = 1;

  explicit Case(size_t width) : prediction(width), gaps(width) {}
};

// What a run of cases has in common.
struct Errand {
  const Request& request;
  const Checkpoint& checkpoint;
  bool wants_gaps, wants_corrections;
  std::function<void(const Case&)> done;  // Gets them back in any order.
  size_t tile = 0;
  const uint8_t* wanted_gaps = nullptr;  // By observable. Null if all are.

  // For Union-Find, whose gaps then come back in steps.
  Request bounded(int64_t bound_steps) const {
    return {{kBounded, request.survey, bound_steps, request.uses, wanted_gaps}};
  }

  Request later(const StageSchedule& schedule) const {
    return bounded(wants_gaps ? schedule.correlated_bound : schedule.doubt_bound);
  }

  Steps gap_within(size_t k, double gap, Steps bound) const {
    return gap <= bound && (!wanted_gaps || wanted_gaps[k]) ? Steps(gap) : kFar;
  }
};

}  // namespace gpudecode
