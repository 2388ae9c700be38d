#pragma once

#include "gaps/slabs.h"
#include "growth/clusters.h"

namespace gpudecode {

// The slabs of all a request's questions, made once for many shots.
class Screen {
 public:
  // Returns whether slabs can rule out every gap that is asked for.
  bool prepare(const GapRequest& request) {
    slabs_.clear();
    if (!request.use_shortcuts || request.gap == GapKind::kCluster) return false;
    if (request.gap == GapKind::kNone) return true;
    for (const auto& question : request.plan->questions) {
      if (question->num_boundaries != 2 || question->potentials.empty()) return false;
      slabs_.emplace_back(*question, request.gap, request.limit());
    }
    return true;
  }

  std::span<const Slabs> slabs() const { return slabs_; }

  bool rules_out_gaps(Events events) const {
    for (const Slabs& own : slabs_) {
      if (!own.rule_out_gap(events)) return false;
    }
    return true;
  }

 private:
  std::vector<Slabs> slabs_;
};

}  // namespace gpudecode
