#pragma once

#include <bit>

#include "gaps/question.h"
#include "growth/clusters.h"

namespace gpudecode {

// A lower bound on the gaps between two boundaries, which spares most shots a search.
//
// Cut the graph into up to 63 slabs by distance from the first boundary. Every path crosses every
// slab, and pays the full thickness of one that no event's ball reaches.
class OpenSlabs {
 public:
  OpenSlabs(const Question& question, const Clusters& clusters) {
    const Steps bare = question.bare[0];
    shift_ = std::max(0, int(std::bit_width(uint32_t(bare))) - 6);
    uint64_t reached = 0;
    const Steps* potentials = question.potentials.data();
    for (const Slot& event : clusters.events()) {
      const Steps potential = potentials[2 * size_t{event.node}];
      const int first = std::min((potential - event.base) >> shift_, 63);
      const int last = std::min((potential + event.base) >> shift_, 63);
      reached |= (uint64_t{2} << last) - (uint64_t{1} << first);
    }
    open_ = ~reached & ((uint64_t{1} << (bare >> shift_)) - 1);
  }

  // If so, the cluster gap is at least `limit`.
  bool add_up_to(Steps limit) const { return std::popcount(open_) << shift_ >= limit; }

  // If so, some hop is at least `limit` long.
  bool adjoin_for(Steps limit) const {
    uint64_t runs = open_;
    for (Steps thickness = 1 << shift_; thickness < limit && runs; thickness += 1 << shift_) {
      runs &= runs >> 1;
    }
    return runs != 0;
  }

 private:
  int shift_;
  uint64_t open_;
};

}  // namespace gpudecode
