#pragma once

#include <optional>

#include "gaps/cluster_graph.h"
#include "gaps/extra_gap.h"
#include "gaps/gap_request.h"
#include "gaps/loop_search.h"

namespace gpudecode {

// Any gap for any question, on the graph's lengths or a shot's own, with no potentials.
class PlainGaps {
 public:
  PlainGaps(const Graph& graph, const Clusters& clusters, const ShotLengths* lengths = nullptr)
      : graph_(graph), clusters_(clusters), lengths_(lengths) {}

  void find(const GapRequest& request, const Question& question, std::span<Steps> gaps) {
    const GrownGraph grown(graph_, question, clusters_, lengths_);
    const Steps limit = request.limit();
    if (request.gap == GapKind::kExtra) {
      extra_.find(grown, bare(question, limit), limit, gaps);
    } else if (request.gap == GapKind::kExtraGraph) {
      extra_graph_.find(grown, bare(question, limit), limit, gaps);
    } else if (question.asks_loop) {
      const Steps gap = loops_.find(grown, limit, request.use_shortcuts);
      gaps[0] = gap < limit ? gap : kFar;
    } else {
      cluster_.find(grown, limit, gaps);
    }
  }

  int64_t count_visited(const GapRequest& request, const Question& question, Steps gap) {
    if (request.gap != GapKind::kCluster && request.gap != GapKind::kBounded) return 0;
    const GrownGraph grown(graph_, question, clusters_, lengths_);
    return cluster_.count_visited(grown, std::min(request.limit(), gap));
  }

  // The statistic `extra_nodes`.
  int64_t count_extra_nodes(const GapRequest& request) {
    const GrownGraph grown(graph_, *request.plan->whole_boundary, clusters_, lengths_);
    search_.reset(grown.num_nodes());
    search_.offer(graph_.boundary(), 0);
    for (const Slot& source : clusters_.sources()) search_.offer(source.node, 0);
    int64_t count = 0;
    search_.spread(grown, request.extra_reach() + 1, [&](Node node, Steps) {
      count += !clusters_.is_source(node);
      return true;
    });
    return count;
  }

 private:
  // The shortest loop before growth, if it is below `limit`. Between boundaries the searches
  // find that themselves, since boundaries are sources.
  Steps bare(const Question& question, Steps limit) {
    if (!question.asks_loop) return kFar;
    Steps shortest = question.bare[0];
    if (lengths_) {
      if (!no_growth_) no_growth_.emplace(graph_.num_detectors);
      shortest = loops_.find(GrownGraph(graph_, question, *no_growth_, lengths_), limit, false);
    }
    return shortest < limit ? shortest : kFar;
  }

  const Graph& graph_;
  const Clusters& clusters_;
  const ShotLengths* lengths_;
  std::optional<Clusters> no_growth_;
  Dijkstra search_;
  ClusterGapSearch cluster_;
  LoopSearch loops_;
  ExtraGapSearch extra_;
  ExtraGraphSearch extra_graph_;
};

}  // namespace gpudecode
