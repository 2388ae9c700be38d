#pragma once

#include "gaps/gap_request.h"

namespace gpudecode {

// Each has a folder here, whose README says why it is exact.
enum class GapMethod { kSweeps, kJoint, kGuided, kPlain };

// How a request's gaps are found. Nothing else chooses a method.
struct GapPlan {
  bool tries_lower_bounds;  // They spare most shots the rest.
  GapMethod first;
  GapMethod fallback;  // For the shots, or the observables, that a guided search cannot settle.
};

// What the plan needs to know besides the request.
struct Work {
  bool changes_lengths, has_stats;
  size_t num_shots;
};

inline GapPlan plan_gaps(const GapRequest& request, const Work& work) {
  using enum GapMethod;
  if (request.gap == kNoGap) return {!work.changes_lengths, kPlain, kPlain};
  const Survey& survey = *request.survey;
  const Shortcuts& uses = request.uses;
  const GapKind gap = request.gap;
  const bool fixed = !work.changes_lengths;
  const bool known = request.asks_distance() || request.asks_extra();  // To the shortcuts.
  const bool counts_visited = work.has_stats && request.asks_distance();
  const bool several = survey.loop_sets.size() > 2 && gap != kCluster;
  const bool joins = known && fixed && !counts_visited && survey.fits_joint_table &&
                     (gap == kExtraGraph ? uses.joint_hops : uses.joint_search);
  const bool guides = known && (fixed ? uses.guided_search : uses.changed_search);
  const bool sweeps = uses.sweeps && fixed && survey.fits_sweeps;
  const bool bounds = uses.lower_bound && fixed && known && gap != kCluster && !work.has_stats &&
                      survey.is_two_sided;

  // clang-format off
  // The first row that applies                                first     fallback
  if (sweeps && gap == kCluster && work.num_shots >= 4) return {bounds, kSweeps, kPlain};
  if (joins && (survey.has_bulk_loops || several))      return {bounds, kJoint,  kPlain};
  if (guides && joins)                                  return {bounds, kGuided, kJoint};
  if (guides)                                           return {bounds, kGuided, kPlain};
  else                                                  return {bounds, kPlain,  kPlain};
  // clang-format on
}

}  // namespace gpudecode
