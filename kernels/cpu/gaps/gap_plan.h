#pragma once

#include <cmath>

#include "gaps/gap_request.h"
#include "gaps/sweeps/shot_lanes.h"

namespace gpudecode {

// Each has a folder here, whose README says why it is exact. So have lower bounds and sweeps.
enum class GapMethod { kJoint, kGuided, kPlain };

// How a request's gaps are found. Nothing else chooses a method.
struct GapPlan {
  bool tries_segments;      // For long shots. See run/segments.h.
  bool tries_lower_bounds;  // They spare most shots the rest.
  size_t sweeps_from;  // Sweeps take the shots with at least this many events. Four changed edges
                       // count as one.
  GapMethod first;
  GapMethod fallback;  // For the shots, or the observables, that a guided search cannot settle.
};

// What the plan needs to know besides the request.
struct Work {
  bool changes_lengths, lengthens, has_stats, lists_edges;
  size_t num_shots;
};

// A search costs the events times the edges that fit the bound. Sweeps cost the nodes, times a
// number of sweeps that grows with the graph's width. The factors were measured.
inline size_t events_to_sweep(const Graph& graph, const GapRequest& request) {
  const double factor = request.gap == kExtra ? 0.005 : 0.007;
  const double sweeping = factor * graph.num_decoded * std::cbrt(graph.num_decoded);
  return size_t(sweeping * std::min(graph.shortest_edge, graph.longest_edge) / request.limit());
}

inline GapPlan plan_gaps(const Graph& graph, const GapRequest& request, const Work& work) {
  using enum GapMethod;
  const Shortcuts& uses = request.uses;
  const GapKind gap = request.gap;
  const bool fixed = !work.changes_lengths;
  const bool may_split = uses.segments && fixed && !work.has_stats && !work.lists_edges &&
                         graph.outgrows_cache() && graph.detectors_per_step > 0;
  if (gap == kNoGap) return {may_split, fixed, SIZE_MAX, kPlain, kPlain};
  const Survey& survey = *request.survey;
  const bool known = request.asks_distance() || request.asks_extra();  // To the shortcuts.
  const bool counts_visited = work.has_stats && request.asks_distance();
  const bool several = survey.loop_sets.size() > 2 && gap != kCluster;
  const bool shortened_loops = !work.lengthens && request.asks_distance() && survey.has_bulk_loops;
  const bool joins = known && (fixed || shortened_loops) &&
                     (!counts_visited || survey.has_bulk_loops) && survey.fits_joint_table &&
                     (gap == kExtraGraph ? uses.joint_hops : uses.joint_search);
  const bool guides = known && (fixed ? uses.guided_search : uses.changed_search);
  const bool sweeps_changes = request.asks_distance() && !work.has_stats &&
                              (!work.lengthens || request.limit() <= ShotLanes::kMostLimit);
  const bool can_sweep =
      uses.sweeps && (fixed || sweeps_changes) && survey.fits_sweeps && work.num_shots >= 4;
  const size_t sweeps = can_sweep && known ? events_to_sweep(graph, request) : SIZE_MAX;
  const bool splits = may_split && known && gap != kCluster && survey.is_of_observables;
  const bool bounds = uses.lower_bound && fixed && known && gap != kCluster && !work.has_stats &&
                      survey.is_two_sided;

  // clang-format off
  // The first row that applies                                                    first    fallback
  if (joins && (survey.has_bulk_loops || several)) return {splits, bounds, sweeps, kJoint,  kPlain};
  else if (guides && joins)                        return {splits, bounds, sweeps, kGuided, kJoint};
  else if (guides)                                 return {splits, bounds, sweeps, kGuided, kPlain};
  else                                             return {splits, bounds, sweeps, kPlain,  kPlain};
  // clang-format on
}

}  // namespace gpudecode
