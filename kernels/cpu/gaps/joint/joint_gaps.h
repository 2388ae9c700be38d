#pragma once

#include "gaps/gap_request.h"
#include "gaps/joint/hop_loops.h"
#include "gaps/joint/joint_growth.h"
#include "gaps/joint/joint_search.h"

namespace gpudecode {

// Every observable's gap at once: from one growth, from one cluster graph, or from shared searches.
class JointGaps {
 public:
  JointGaps(const Graph& graph, const Clusters& clusters, const ShotLengths* lengths)
      : graph_(graph),
        clusters_(clusters),
        lengths_(lengths),
        growth_(clusters),
        search_(graph, clusters, lengths),
        hops_(clusters),
        hop_loops_(clusters) {}

  // Undefined gaps come back as kFar. Returns false if those of `extra_graph` are only known to be
  // past the bound.
  bool find(const GapRequest& request, const JointTable& table, std::span<Steps> gaps) {
    const Steps limit = request.limit();
    const bool may_differ = clusters_.num_events > 0 || lengths_;
    // The loops within the bound are loops of hops. Wide hops are many, so a search is faster.
    const bool is_narrow = !lengths_ && request.uses.joint_hops && limit / 3 <= table.shortest_arc;
    const bool wants_hops = request.gap == kExtraGraph || (request.gap == kBounded && is_narrow);
    const bool has_hops = wants_hops && (!may_differ || hops_.find(table, limit));
    const Steps undefined = request.gap == kExtraGraph && has_hops ? kFar : limit;
    for (size_t at = 0; at < gaps.size(); at++) {
      const Steps bare = request.survey->bare[at];
      gaps[at] = bare < limit ? bare : undefined;
    }
    for (size_t first = 0; first < gaps.size() && may_differ; first += kMaskBits) {
      const JointTable::Word& word = table.words[first / kMaskBits];
      const auto own = gaps.subspan(first, std::min<size_t>(kMaskBits, gaps.size() - first));
      if (request.gap == kExtra) {
        growth_.lower(table, word, limit, own);
      } else if (has_hops) {
        shortest_.start(own, limit);
        if (first > 0) hops_.take_flips_of(word);
        hop_loops_.lower(hops_, every_bit(own.size()), word.with_bulk_loops, shortest_);
      } else {
        search_from_clusters(table, word, own);
      }
    }
    for (Steps& gap : gaps) gap = gap < undefined ? gap : kFar;
    return has_hops || request.gap != kExtraGraph;
  }

 private:
  // A loop that has got shorter meets a changed edge, or a cluster, all of whose nodes are no
  // distance apart. A cluster that ends at an open face is not on the boundary, but has no root of
  // its own.
  void search_from_clusters(const JointTable& table, const JointTable::Word& word,
                            std::span<Steps> gaps) {
    FlipMask wanted = 0;
    Steps longest = 0;
    for (size_t bit = 0; bit < gaps.size(); bit++) {
      wanted |= FlipMask{gaps[bit] < kFar} << bit;
      longest = std::max(longest, gaps[bit] % kFar);
    }
    shortest_.start(gaps, longest);
    search_.start_shot(table, word, shortest_);
    search_.through_boundary(wanted);
    if (!(wanted &= word.with_bulk_loops)) return;
    const std::span<const EdgeId> changed =
        lengths_ ? lengths_->changed() : std::span<const EdgeId>();
    const size_t most = (clusters_.num_events + changed.size()) / 2;
    if (table.seam.size() <= most || graph_.edges[table.seam[most]].length >= longest)
      return search_from_seam(table, word, wanted, changed, longest);
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& slot = clusters_.slots[id];
      if (slot.root == id || (slot.root == kBoundarySlot && graph_.open_label >= 0)) {
        search_.through(slot.node, wanted);
      }
    }
    for (const EdgeId id : changed) {
      const Edge& edge = graph_.edges[id];
      if (edge.low >= 0 && !clusters_.touched[edge.low] && !clusters_.touched[edge.high] &&
          !search_.is_spent(edge.high) && lengths_->of(id) < longest)
        search_.through(edge.low, wanted);
    }
  }

  // A loop also has an edge that flips, and few of those are short enough to be in one.
  void search_from_seam(const JointTable& table, const JointTable::Word& word, FlipMask wanted,
                        std::span<const EdgeId> changed, Steps longest) {
    for (const Slot& source : clusters_.sources()) {
      if (word.inner_masks[source.node] & wanted) search_.through(source.node, wanted);
    }
    const auto search_through = [&](const Edge& edge) {
      if (word.label_masks[edge.label] & wanted && edge.low >= 0 && !search_.is_spent(edge.high))
        search_.through(edge.low, wanted);
    };
    for (const EdgeId id : changed) {
      if (lengths_->of(id) < longest) search_through(graph_.edges[id]);
    }
    for (const EdgeId id : table.seam) {
      if (graph_.edges[id].length >= longest) break;
      search_through(graph_.edges[id]);
    }
  }

  const Graph& graph_;
  const Clusters& clusters_;
  const ShotLengths* const lengths_;  // Null, or none of them is longer than usual.
  JointGrowth growth_;
  JointSearch search_;
  Hops hops_;
  HopLoops hop_loops_;
  WordGaps shortest_;
};

}  // namespace gpudecode
