#pragma once

#include "gaps/gap_request.h"
#include "gaps/joint/joint_growth.h"
#include "gaps/joint/joint_hops.h"
#include "gaps/joint/joint_search.h"

namespace gpudecode {

// Every observable's gap from one growth, and from searches only where that has found a loop.
class JointGaps {
 public:
  JointGaps(const Graph& graph, const Clusters& clusters, const ShotLengths* lengths)
      : graph_(graph),
        clusters_(clusters),
        lengths_(lengths),
        growth_(clusters),
        search_(graph, clusters, lengths),
        hops_(graph, clusters) {}

  // Undefined gaps come back as kFar.
  void find(const GapRequest& request, const JointTable& table, std::span<Steps> gaps) {
    const Steps limit = request.limit();
    for (size_t at = 0; at < gaps.size(); at++)
      gaps[at] = std::min(request.survey->loop_sets[at]->bare[0], limit);
    for (size_t first = 0; first < gaps.size(); first += kMaskBits) {
      const JointTable::Word& word = table.words[first / kMaskBits];
      const auto own = gaps.subspan(first, std::min<size_t>(kMaskBits, gaps.size() - first));
      search_.start_shot(table, word, own.data());
      FlipMask looped = 0;
      if (request.gap == kCluster || lengths_) {
        search_from_clusters(word.with_bulk_loops, own);
      } else if (request.gap == kBounded && table.has_boundary) {
        search_boundary_then_bulk(table, word, own);
      } else if (const auto closings = growth_.run(table, word, limit, true);
                 request.gap == kExtra) {
        for (const auto& closing : closings) lower(own, closing.flips, closing.growth);
      } else {
        for (const auto& closing : closings) looped |= closing.flips;
        search_from_closings(closings, word.with_bulk_loops, true, own);
      }
      // Within the bound, hops give the cluster gap.
      FlipMask undefined = 0;
      for (size_t bit = 0; bit < own.size(); bit++) {
        undefined |= FlipMask{own[bit] >= limit} << bit;
        own[bit] = own[bit] < limit ? own[bit] : kFar;
      }
      if (request.gap == kExtraGraph && looped & undefined) {
        hop(table, word, looped & undefined, limit, own);
      }
    }
  }

 private:
  static void lower(std::span<Steps> gaps, FlipMask observables, Steps length) {
    for (; observables; observables &= observables - 1) {
      gaps[lowest_bit(observables)] = std::min(gaps[lowest_bit(observables)], length);
    }
  }

  // No loop is shorter than the growth that covers it.
  static FlipMask may_lower(std::span<const Steps> gaps, const JointGrowth::Closing& closing) {
    FlipMask found = 0;
    for (FlipMask left = closing.flips; left; left &= left - 1) {
      found |= FlipMask{closing.growth < gaps[lowest_bit(left)]} << lowest_bit(left);
    }
    return found;
  }

  // One search from all the boundaries costs less than a growth, and leaves that a lower limit.
  void search_boundary_then_bulk(const JointTable& table, const JointTable::Word& word,
                                 std::span<Steps> gaps) {
    search_.through_boundary(~FlipMask{0} >> (kMaskBits - gaps.size()),
                             [](SlotId) { return true; });
    Steps limit = 0;
    for (FlipMask left = word.with_bulk_loops; left; left &= left - 1)
      limit = std::max(limit, gaps[lowest_bit(left)]);
    if (limit > 0)
      search_from_closings(growth_.run(table, word, limit, false), word.with_bulk_loops, false,
                           gaps);
  }

  void search_from_closings(std::span<const JointGrowth::Closing> closings, FlipMask in_bulk,
                            bool needs_boundary, std::span<Steps> gaps) {
    FlipMask open = 0;
    for (const auto& closing : closings) lower(gaps, closing.flips, closing.length);
    for (const auto& closing : closings) open |= may_lower(gaps, closing);
    if (!open) return;
    if (needs_boundary)
      search_.through_boundary(open, [&](SlotId id) { return growth_.loops_around(id) & open; });
    if (!(open &= in_bulk)) return;
    searched_.assign(clusters_.num_slots, 0);
    for (const auto& closing : closings) {
      FlipMask wanted = may_lower(gaps, closing) & open;
      // One search serves a whole cluster, and that from the boundary serves those on it.
      if (clusters_.touched[closing.node] && graph_.open_label < 0) {
        const SlotId root = clusters_.slots[clusters_.slot_of[closing.node]].root;
        if (root == kBoundarySlot || !(wanted & ~searched_[root])) continue;
        searched_[root] = wanted = open & growth_.loops_around(root);
      }
      if (wanted) search_.through(closing.node, wanted);
    }
  }

  // A loop that has got shorter meets a changed edge, or a cluster, all of whose nodes are no
  // distance apart. A cluster that ends at an open face is not on the boundary, but has no root of
  // its own.
  void search_from_clusters(FlipMask in_bulk, std::span<const Steps> gaps) {
    FlipMask wanted = 0;
    for (size_t bit = 0; bit < gaps.size(); bit++) wanted |= FlipMask{gaps[bit] < kFar} << bit;
    search_.through_boundary(wanted, [](SlotId) { return true; });
    if (!(wanted &= in_bulk)) return;
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& slot = clusters_.slots[id];
      if (slot.root == id || (slot.root == kBoundarySlot && graph_.open_label >= 0)) {
        search_.through(slot.node, wanted);
      }
    }
    for (const EdgeId id : lengths_ ? lengths_->changed() : std::span<const EdgeId>()) {
      const Edge& edge = graph_.edges[id];
      if (edge.low >= 0 && !clusters_.touched[edge.low] && !clusters_.touched[edge.high])
        search_.through(edge.low, wanted);
    }
  }

  // A loop of hops is covered, so only a group with a loop needs a place in the cluster graph.
  void hop(const JointTable& table, const JointTable::Word& word, FlipMask wanted, Steps limit,
           std::span<Steps> gaps) {
    hops_.build(table, word, wanted, limit,
                [&](SlotId id) { return growth_.loops_around(id) & wanted; });
    for (; wanted; wanted &= wanted - 1) {
      gaps[lowest_bit(wanted)] = hops_.shortest_loop(FlipMask{1} << lowest_bit(wanted));
    }
  }

  const Graph& graph_;
  const Clusters& clusters_;
  const ShotLengths* const lengths_;  // Null, or none of them is longer than usual.
  JointGrowth growth_;
  JointSearch search_;
  JointHops hops_;
  std::vector<FlipMask> searched_;  // By root.
};

}  // namespace gpudecode
