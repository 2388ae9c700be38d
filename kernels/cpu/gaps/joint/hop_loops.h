#pragma once

#include <numeric>
#include <utility>

#include "gaps/joint/hops.h"
#include "gaps/joint/linked_sources.h"
#include "gaps/joint/word_gaps.h"

namespace gpudecode {

// The shortest loops of hops, for a word of observables at once, as joint_search.h finds those of
// edges. It searches from the boundary, and then only from the hops that close a loop without it.
class HopLoops {
 public:
  explicit HopLoops(const Clusters& clusters) : clusters_(clusters) {}

  void lower(Hops& hops, FlipMask observables, FlipMask in_bulk, WordGaps& gaps) {
    gaps.want(observables);
    if (hops.exits().size() > 1) search_from_boundary(hops, gaps);
    if (!in_bulk || hops.between().empty()) return;
    linked_.reset(clusters_.num_slots);
    starts_.clear();
    for (const Hop& hop : hops.between()) {
      if (hop.from == hop.to) {
        gaps.propose(hop.flips, hop.length);
      } else if (linked_.join(hop.from, hop.to, hop.flips)) {
        starts_.push_back(hop.from);
      }
    }
    if (starts_.empty()) return;
    drop_repeats(hops.between());
    index();
    for (const SlotId start : starts_) {
      if (!is_done_[start]) search(start, linked_.loops_around(start), gaps);
    }
  }

 private:
  using Hop = Hops::Hop;

  struct Kept {
    Hop* hop;
    uint32_t alike;  // One more than the place of an earlier hop to the same vertex, or 0.
  };
  struct HopArc {
    SlotId to;
    Steps length;
    FlipMask flips;
  };
  struct Way {
    Steps length;
    FlipMask flips;
  };

  // Paths from the boundary have few hops, so relaxing them all in turn costs less than a queue.
  void search_from_boundary(Hops& hops, WordGaps& gaps) {
    ways_.assign(clusters_.num_slots, {kFar, 0});
    Way* ways = ways_.data();
    const auto relax = [&](SlotId to, Steps length, FlipMask flips) {
      const bool is_shorter = length < ways[to].length;
      ways[to].flips ^= (ways[to].flips ^ flips) & -FlipMask(is_shorter);
      ways[to].length = std::min(length, ways[to].length);
      return is_shorter & (length < gaps.half_limit());
    };
    for (const Hop& exit : hops.exits()) relax(exit.from, exit.length, exit.flips);
    for (bool changed = true; std::exchange(changed, false);) {
      for (const Hop& hop : hops.between()) {
        const Way from = ways[hop.from], to = ways[hop.to];
        if (std::abs(from.length - to.length) <= hop.length) continue;
        changed |= relax(hop.to, from.length + hop.length, from.flips ^ hop.flips);
        changed |= relax(hop.from, to.length + hop.length, to.flips ^ hop.flips);
      }
    }
    for (const Hop& exit : hops.exits())
      gaps.propose(exit.flips ^ ways[exit.from].flips, exit.length + ways[exit.from].length);
    for (const Hop& hop : hops.between()) {
      const Way from = ways[hop.from], to = ways[hop.to];
      gaps.propose(from.flips ^ hop.flips ^ to.flips, from.length + hop.length + to.length);
    }
  }

  // Keeps the shortest of the hops that are alike.
  void drop_repeats(std::span<Hop> hops) {
    kept_.clear();
    last_to_.assign(clusters_.num_slots, 0);
    for (Hop& hop : hops) {
      if (hop.from == hop.to) continue;
      uint32_t at = last_to_[hop.to];
      if (at && kept_[at - 1].hop->from != hop.from) at = last_to_[hop.to] = 0;
      while (at && kept_[at - 1].hop->flips != hop.flips) at = kept_[at - 1].alike;
      if (!at) {
        kept_.push_back({&hop, last_to_[hop.to]});
        last_to_[hop.to] = uint32_t(kept_.size());
      } else if (hop.length < kept_[at - 1].hop->length) {
        kept_[at - 1].hop = &hop;
      }
    }
  }

  void index() {
    first_arc_.assign(clusters_.num_slots + 2, 0);
    for (const auto [hop, _] : kept_) first_arc_[hop->from + 2]++, first_arc_[hop->to + 2]++;
    std::partial_sum(first_arc_.begin(), first_arc_.end(), first_arc_.begin());
    if (arcs_.size() <= 2 * kept_.size()) arcs_.resize(4 * kept_.size());
    for (const auto [hop, _] : kept_) {
      arcs_[first_arc_[hop->from + 1]++] = {hop->to, hop->length, hop->flips};
      arcs_[first_arc_[hop->to + 1]++] = {hop->from, hop->length, hop->flips};
    }
    is_done_.assign(clusters_.num_slots, false);
    flips_.resize(clusters_.num_slots);
  }

  // Later searches leave `start` out, since this one finds all the loops through it.
  void search(SlotId start, FlipMask wanted, WordGaps& gaps) {
    gaps.want(wanted);
    search_.reset(clusters_.num_slots);
    search_.propose(start, 0);
    flips_[start] = 0;
    search_.run(gaps.half_limit(), [&](SlotId from, Steps distance) {
      for (const HopArc& arc : std::span(&arcs_[first_arc_[from]], &arcs_[first_arc_[from + 1]])) {
        const Steps through = distance + arc.length, known = search_.distance(arc.to);
        const FlipMask flips = flips_[from] ^ arc.flips;
        gaps.propose(flips ^ flips_[arc.to], through + known);
        if ((through < std::min(known, gaps.half_limit())) & !is_done_[arc.to]) {
          search_.propose(arc.to, through);
          flips_[arc.to] = flips;
        }
      }
    });
    is_done_[start] = true;
  }

  const Clusters& clusters_;
  std::vector<Kept> kept_;
  std::vector<SlotId> starts_;
  std::vector<HopArc> arcs_;
  LinkedSources linked_;
  Dijkstra search_;
  // By vertex.
  std::vector<uint32_t> last_to_, first_arc_;
  std::vector<Way> ways_;  // From the boundary.
  std::vector<uint8_t> is_done_;
  std::vector<FlipMask> flips_;  // Of the search's path to it.
};

}  // namespace gpudecode
