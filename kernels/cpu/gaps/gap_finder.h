#pragma once

#include "gaps/extra_nodes.h"
#include "gaps/guided_search.h"
#include "gaps/joint_gaps.h"
#include "gaps/plain_gaps.h"
#include "gaps/suspects.h"

namespace gpudecode {

// Answers one question about one shot, by the cheapest search that is exact for it.
template <class Block>
class GapFinder {
 public:
  GapFinder(const Graph& graph, NeighborView<Block> blocks, const ShotLengths*,
            const Clusters& clusters)
      : graph_(graph),
        clusters_(clusters),
        guided_(graph, blocks, clusters),
        extra_nodes_(graph, blocks),
        joint_(graph, clusters),
        plain_(graph, clusters) {}

  // Answers all the plan's questions, if taking them together is the cheaper way.
  bool find_together(const GapRequest& request, bool count_visited, std::span<Steps> gaps) {
    constexpr size_t kMostGuided = 2;
    const GapPlan& plan = *request.plan;
    if (!request.use_shortcuts || (count_visited && !request.asks_extra())) return false;
    const bool is_guided =
        !plan.has_bulk_loops() && (gaps.size() <= kMostGuided || request.gap == GapKind::kCluster);
    if (is_guided && request.gap != GapKind::kExtra) return false;
    const auto is_flagged = [&](const auto& question) {
      if (question->num_boundaries != 2 || question->potentials.empty()) return true;
      const auto events = suspects(*question, request.gap, request.limit());
      return events && guided_.hops_join(*question, *events, request.limit());
    };
    if (is_guided && std::ranges::none_of(plan.questions, is_flagged)) {
      std::ranges::fill(gaps, kFar);
      return true;
    }
    const JointTable* table = plan.joint_table(graph_);
    if (table) joint_.find(request, *table, gaps);
    return table;
  }

  // Undefined gaps come back as kFar. Returns the nodes visited, if they were asked for.
  int64_t find(const GapRequest& request, const Question& question, bool count_visited,
               std::span<Steps> gaps) {
    const Steps limit = request.limit();
    const bool guided = request.use_shortcuts && !question.potentials.empty();
    if (guided && !request.asks_extra())
      return guided_cluster_gap(question, limit, count_visited, gaps);
    if (guided && question.num_boundaries == 2) {
      gaps[0] = kFar;
      const auto events = suspects(question, request.gap, limit);
      if (events && request.gap == GapKind::kExtraGraph) {
        gaps[0] = guided_.shortest_by_hops(question, *events, limit);
        return 0;
      }
      if (!events || !guided_.hops_join(question, *events, limit)) return 0;
    }
    plain_.find(request, question, gaps);
    return count_visited ? plain_.count_visited(request, question, gaps[0]) : 0;
  }

  int64_t count_extra_nodes(const GapRequest& request) {
    return extra_nodes_.count(*request.plan, clusters_, request.extra_reach());
  }

 private:
  std::optional<Events> suspects(const Question& question, GapKind gap, Steps limit) {
    return suspects_.find(graph_, Slabs(question, gap, limit), clusters_.events(), limit);
  }

  int64_t guided_cluster_gap(const Question& question, Steps limit, bool count_visited,
                             std::span<Steps> gaps) {
    if (question.num_boundaries > 2) {
      guided_pair_gaps(question, limit, gaps);
      return 0;
    }
    const auto events =
        count_visited ? clusters_.events() : suspects(question, GapKind::kBounded, limit);
    if (!events) {
      gaps[0] = kFar;
      return 0;
    }
    guided_.find(question, 0, *events, limit, count_visited, gaps.data());
    return count_visited ? guided_.count_visited(question, std::min(limit, gaps[0])) : 0;
  }

  void guided_pair_gaps(const Question& question, Steps limit, std::span<Steps> gaps) {
    const uint32_t count = question.num_boundaries;
    for (uint32_t from = 0; from + 1 < count; from++) {
      guided_.find(question, from, clusters_.events(), limit, false,
                   &gaps[question.answer_of(from, from + 1)]);
    }
    for (uint32_t via = 0; via < count; via++) {
      for (uint32_t a = 0; a < count; a++) {
        if (a == via || gaps[question.answer_of(a, via)] == kFar) continue;
        for (uint32_t b = a + 1; b < count; b++) {
          if (b == via) continue;
          const Steps length = gaps[question.answer_of(a, via)] + gaps[question.answer_of(via, b)];
          Steps& gap = gaps[question.answer_of(a, b)];
          if (length < limit) gap = std::min(gap, length);
        }
      }
    }
  }

  const Graph& graph_;
  const Clusters& clusters_;
  Suspects suspects_;
  GuidedSearch<Block> guided_;
  ExtraNodeCounter<Block> extra_nodes_;
  JointGaps joint_;
  PlainGaps plain_;
};

}  // namespace gpudecode
