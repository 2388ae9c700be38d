#pragma once

#include "gaps/guided/guided_search.h"
#include "gaps/lower_bound/lower_bound.h"
#include "graph/shot_lengths.h"

namespace gpudecode {

// Each kind of gap by guided search, on the graph's own lengths.
template <class Block>
class GuidedGaps {
 public:
  GuidedGaps(const Graph& graph, NeighborView<Block> blocks, const ShotLengths*,
             const Clusters& clusters)
      : graph_(graph), clusters_(clusters), search_(graph, blocks, clusters) {}

  // Returns whether that settled the gaps. `is_tested` says that the whole shot's lower bound is
  // known to be of no help.
  bool settle(const GapRequest& request, const LogicalLoops& loops, bool is_tested,
              std::span<Steps> gaps, int64_t* visited_nodes) {
    const Steps limit = request.limit();
    if (loops.num_boundaries > 2) {
      if (!request.uses.guided_pairs) return false;
      std::ranges::fill(gaps, kFar);
      if (request.asks_extra()) return !search_.hops_join(loops, clusters_.events(), limit);
      find_pair_gaps(loops, limit, gaps);
      return true;
    }
    gaps[0] = kFar;
    if (visited_nodes && request.asks_distance()) {
      search_.find(loops, 0, clusters_.events(), limit, true, gaps.data());
      *visited_nodes += search_.count_visited(loops, std::min(limit, gaps[0]));
      return true;
    }
    const Events events = clusters_.events();
    if (!is_tested && request.uses.lower_bound && LowerBound(loops, request).rules_out_gap(events))
      return true;
    if (request.asks_distance()) {
      if (request.uses.halves && halves_rule_out_gap(loops, events, limit)) return true;
      search_.find(loops, 0, events, limit, false, gaps.data());
    } else if (request.gap == kExtraGraph && request.uses.guided_hops) {
      gaps[0] = search_.shortest_by_hops(loops, events, limit);
    } else {
      return !search_.hops_join(loops, events, limit);
    }
    return true;
  }

 private:
  // They are tried only while they mostly succeed, and otherwise now and then.
  bool halves_rule_out_gap(const LogicalLoops& loops, Events events, Steps limit) {
    if (limit < 3 * graph_.shortest_edge / 2 || limit > loops.bare[0] / 2) return false;
    if (halves_credit_++ < 0) return false;
    const bool rules_out = !search_.either_half_is_short(loops, events, limit);
    halves_credit_ =
        rules_out ? std::min(halves_credit_, 100) : halves_credit_ - (halves_credit_ > 4 ? 4 : 40);
    return rules_out;
  }

  void find_pair_gaps(const LogicalLoops& loops, Steps limit, std::span<Steps> gaps) {
    const uint32_t count = loops.num_boundaries;
    for (uint32_t from = 0; from + 1 < count; from++) {
      search_.find(loops, from, clusters_.events(), limit, false,
                   &gaps[loops.gap_of_pair(from, from + 1)]);
    }
    for (uint32_t via = 0; via < count; via++) {
      for (uint32_t a = 0; a < count; a++) {
        if (a == via || gaps[loops.gap_of_pair(a, via)] == kFar) continue;
        for (uint32_t b = a + 1; b < count; b++) {
          if (b == via) continue;
          const Steps length = gaps[loops.gap_of_pair(a, via)] + gaps[loops.gap_of_pair(via, b)];
          Steps& gap = gaps[loops.gap_of_pair(a, b)];
          if (length < limit) gap = std::min(gap, length);
        }
      }
    }
  }

  const Graph& graph_;
  const Clusters& clusters_;
  int halves_credit_ = 100;
  GuidedSearch<Block> search_;
};

}  // namespace gpudecode
