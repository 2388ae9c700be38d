#pragma once

#include <optional>

#include "gaps/gap_request.h"
#include "gaps/plain/cluster_graph.h"
#include "gaps/plain/extra_gap.h"
#include "gaps/plain/loop_search.h"

namespace gpudecode {

// Any gap for any loop set, on the graph's lengths or a shot's own, with no potentials.
class PlainGaps {
 public:
  PlainGaps(const Graph& graph, const Clusters& clusters, const ShotLengths* lengths = nullptr)
      : graph_(graph), clusters_(clusters), lengths_(lengths) {}

  void find(const GapRequest& request, const LogicalLoops& loops, std::span<Steps> gaps) {
    const GrownGraph grown(graph_, loops, clusters_, lengths_);
    const Steps limit = request.limit();
    if (request.gap == kExtra) {
      extra_.find(grown, bare(loops, limit), limit, gaps);
    } else if (request.gap == kExtraGraph) {
      extra_graph_.find(grown, bare(loops, limit), limit, gaps);
    } else if (loops.in_bulk) {
      const Steps gap = loops_.find(grown, limit);
      gaps[0] = gap < limit ? gap : kFar;
    } else {
      cluster_.find(grown, limit, gaps);
    }
  }

  int64_t count_visited(const GapRequest& request, const LogicalLoops& loops, Steps gap) {
    if (!request.asks_distance()) return 0;
    const GrownGraph grown(graph_, loops, clusters_, lengths_);
    return cluster_.count_visited(grown, std::min(request.limit(), gap));
  }

  // The statistic `extra_nodes`.
  int64_t count_extra_nodes(const GapRequest& request) {
    const GrownGraph grown(graph_, *request.survey->whole_boundary, clusters_, lengths_);
    search_.reset(grown.num_nodes());
    search_.propose(graph_.boundary(), 0);
    for (const Slot& source : clusters_.sources()) search_.propose(source.node, 0);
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
  Steps bare(const LogicalLoops& loops, Steps limit) {
    if (!loops.in_bulk) return kFar;
    Steps shortest = loops.bare[0];
    if (lengths_) {
      if (!no_growth_) no_growth_.emplace(graph_.num_detectors);
      shortest = loops_.find(GrownGraph(graph_, loops, *no_growth_, lengths_), limit);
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
