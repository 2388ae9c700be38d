#pragma once

#include "gaps/cluster_graph.h"
#include "gaps/gap_request.h"
#include "gaps/joint_growth.h"
#include "gaps/joint_search.h"

namespace gpudecode {

// Every observable's gap from one growth, and from searches only where that has found a loop.
class JointGaps {
 public:
  JointGaps(const Graph& graph, const Clusters& clusters)
      : graph_(graph), clusters_(clusters), growth_(clusters), search_(graph, clusters) {}

  // Undefined gaps come back as kFar.
  void find(const GapRequest& request, const JointTable& table, std::span<Steps> gaps) {
    const Steps limit = request.limit();
    for (size_t at = 0; at < gaps.size(); at++)
      gaps[at] = std::min(request.plan->questions[at]->bare[0], limit);
    for (size_t first = 0; first < gaps.size(); first += kMaskBits) {
      const JointTable::Word& word = table.words[first / kMaskBits];
      const auto own = gaps.subspan(first, std::min<size_t>(kMaskBits, gaps.size() - first));
      FlipMask suspected = 0, undefined = 0;
      if (request.gap == GapKind::kCluster) {
        for (size_t bit = 0; bit < own.size(); bit++) suspected |= FlipMask{own[bit] < kFar} << bit;
      } else {
        suspected =
            growth_.run(table, word, limit, request.gap == GapKind::kExtra ? own.data() : nullptr);
      }
      if (suspected && request.gap != GapKind::kExtra)
        search(request, table, word, suspected, own.data());
      for (size_t bit = 0; bit < own.size(); bit++) {
        undefined |= FlipMask{own[bit] >= limit} << bit;
        own[bit] = own[bit] < limit ? own[bit] : kFar;
      }
      // Within the bound, this gap equals the cluster gap.
      for (FlipMask left = request.gap == GapKind::kExtraGraph ? suspected & undefined : 0; left;
           left &= left - 1) {
        const int bit = lowest_bit(left);
        hop(*request.plan->questions[first + bit], FlipMask{1} << bit, limit, own.subspan(bit, 1));
      }
    }
  }

 private:
  void search(const GapRequest& request, const JointTable& table, const JointTable::Word& word,
              FlipMask wanted, Steps* gaps) {
    search_.ask(table, word, wanted, gaps);
    search_.through_boundary();
    if (!(wanted &= word.with_bulk_loops)) return;
    // A loop that growth has shortened meets a cluster, all of whose nodes are no distance apart.
    // One that ends at an open face is not on the boundary, but has no root of its own.
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& slot = clusters_.slots[id];
      if (slot.root != id && (slot.root != kBoundarySlot || graph_.open_label < 0)) continue;
      const FlipMask near =
          request.gap == GapKind::kCluster ? wanted : wanted & growth_.loops_joined_to(id);
      if (!near) continue;
      search_.ask(table, word, near, gaps);
      search_.through(slot.node);
    }
  }

  // A loop of hops is covered, so only the sources joined to one need a place in the cluster graph.
  void hop(const Question& question, FlipMask observable, Steps limit, std::span<Steps> gap) {
    const GrownGraph grown(graph_, question, clusters_);
    hops_.find(grown, kFar, limit, gap, [&](Node source) {
      return (growth_.loops_joined_to(clusters_.slot_of[source]) & observable) != 0;
    });
  }

  const Graph& graph_;
  const Clusters& clusters_;
  JointGrowth growth_;
  JointSearch search_;
  ExtraGraphSearch hops_;
};

}  // namespace gpudecode
