#pragma once

#include "gaps/gap_plan.h"
#include "gaps/guided/changed_search.h"
#include "gaps/guided/extra_nodes.h"
#include "gaps/guided/guided_gaps.h"
#include "gaps/joint/joint_gaps.h"
#include "gaps/plain/plain_gaps.h"

namespace gpudecode {

// Finds one grown shot's gaps, as its plan says.
template <class Block>
class GapFinder {
 public:
  GapFinder(const Graph& graph, NeighborView<Block> blocks, const ShotLengths* lengths,
            const Clusters& clusters)
      : graph_(graph),
        clusters_(clusters),
        guided_(graph, blocks, lengths, clusters),
        extra_nodes_(graph, blocks),
        joint_(graph, clusters, lengths),
        plain_(graph, clusters, lengths) {}

  // Undefined gaps come back as kFar. Lower bounds have already ruled out those of the loop sets
  // before `first_doubtful`. Adds to `visited_nodes` unless that is null.
  void find(const GapRequest& request, const GapPlan& plan, size_t first_doubtful,
            std::span<Steps> gaps, int64_t* visited_nodes, const Checkpoint& checkpoint) {
    const Survey& survey = *request.survey;
    if (plan.first == GapMethod::kJoint)
      return find_jointly(request, gaps, visited_nodes, checkpoint);
    std::fill_n(gaps.begin(), first_doubtful, kFar);
    for (size_t at = first_doubtful; at < survey.loop_sets.size(); at++) {
      const LogicalLoops& loops = *survey.loop_sets[at];
      const std::span<Steps> own = gaps.subspan(at, loops.num_gaps());
      if (request.wanted && !request.wanted[at]) {
        own[0] = kFar;
        continue;
      }
      const bool is_tested = plan.tries_lower_bounds && at == first_doubtful;
      if (plan.first == GapMethod::kGuided && !loops.potentials.empty() &&
          guided_.settle(request, loops, is_tested, own, visited_nodes)) {
        continue;
      }
      if (plan.fallback == GapMethod::kJoint)
        return find_jointly(request, gaps, visited_nodes, checkpoint);
      checkpoint();  // These searches can be long.
      plain_.find(request, loops, own);
      if (visited_nodes) *visited_nodes += plain_.count_visited(request, loops, own[0]);
    }
  }

  // For a shot that a sweep has found doubtful.
  Steps find_between_two(const GapRequest& request, const LogicalLoops& loops) {
    Steps gap;
    if (!request.uses.guided_search || !guided_.settle(request, loops, true, {&gap, 1}, nullptr))
      plain_.find(request, loops, {&gap, 1});
    return gap;
  }

  int64_t count_extra_nodes(const GapRequest& request) {
    if constexpr (Block::kSorted) {
      if (request.uses.guided_extra_nodes)
        return extra_nodes_.count(*request.survey, clusters_, request.extra_reach());
    }
    return plain_.count_extra_nodes(request);
  }

 private:
  void find_jointly(const GapRequest& request, std::span<Steps> gaps, int64_t* visited_nodes,
                    const Checkpoint& checkpoint) {
    const Survey& survey = *request.survey;
    const bool is_final = joint_.find(request, survey.joint_table(graph_), gaps);
    const bool counts = visited_nodes && request.asks_distance();
    for (size_t at = 0; (counts || !is_final) && at < gaps.size(); at++) {
      checkpoint();
      const LogicalLoops& loops = *survey.loop_sets[at];
      if (counts) *visited_nodes += plain_.count_visited(request, loops, gaps[at]);
      if (!is_final && gaps[at] == kFar && loops.bare[0] < kFar)
        plain_.find(request, loops, gaps.subspan(at, 1));
    }
  }

  const Graph& graph_;
  const Clusters& clusters_;
  std::conditional_t<Block::kSorted, GuidedGaps<Block>, ChangedSearch> guided_;
  ExtraNodeCounter<Block> extra_nodes_;
  JointGaps joint_;
  PlainGaps plain_;
};

}  // namespace gpudecode
