#pragma once

#include "gaps/changed_search.h"
#include "gaps/plain_gaps.h"

namespace gpudecode {

// GapFinder, for a shot with lengths of its own.
class ChangedGapFinder {
 public:
  ChangedGapFinder(const Graph& graph, NeighborView<ChangeableBlock>, const ShotLengths* lengths,
                   const Clusters& clusters)
      : lengths_(*lengths), guided_(graph, *lengths, clusters), plain_(graph, clusters, lengths) {}

  bool find_together(const GapRequest&, bool, std::span<Steps>) { return false; }

  int64_t find(const GapRequest& request, const Question& question, bool count_visited,
               std::span<Steps> gaps) {
    if (!find_guided(request, question, gaps[0])) plain_.find(request, question, gaps);
    return count_visited ? plain_.count_visited(request, question, gaps[0]) : 0;
  }

  int64_t count_extra_nodes(const GapRequest& request) { return plain_.count_extra_nodes(request); }

 private:
  // Returns whether that settled it.
  bool find_guided(const GapRequest& request, const Question& question, Steps& gap) {
    if (!request.use_shortcuts || question.potentials.empty() || question.num_boundaries != 2)
      return false;
    const Steps limit = request.limit();
    gap = kFar;
    if (request.asks_extra() && guided_.find<true>(question, limit) >= limit) return true;
    if (request.gap == GapKind::kExtra) return false;
    const Steps least = guided_.find<false>(question, limit);
    if (least >= limit) return !request.asks_extra();
    gap = least;
    return !lengths_.any_longer();
  }

  const ShotLengths& lengths_;
  ChangedSearch guided_;
  PlainGaps plain_;
};

}  // namespace gpudecode
