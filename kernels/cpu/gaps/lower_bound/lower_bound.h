#pragma once

#include <bit>

#include "gaps/gap_request.h"
#include "growth/clusters.h"

namespace gpudecode {

// A lower bound on the gaps between two boundaries, which spares most shots a search.
//
// Cut the graph into up to 63 layers by distance from the first boundary. Every path crosses every
// layer, and pays the full thickness of one that no event's ball reaches. Enough such open layers
// put the cluster gap out of bounds, and enough in a row put some hop of every path out of bounds.
class LowerBound {
 public:
  LowerBound(const LogicalLoops& loops, const GapRequest& request)
      : potentials_(loops.potentials.data()),
        shift_(std::max(0, int(std::bit_width(uint32_t(loops.bare[0]))) - 6)),
        needed_(loops.bare[0] == kFar ? 0 : ((request.limit() - 1) >> shift_) + 1),
        in_a_row_(request.asks_extra()),
        all_((uint64_t{1} << (loops.bare[0] >> shift_)) - 1) {}

  // A bit for each layer that the ball around an event reaches.
  uint64_t reached_by(Node event, Steps radius) const {
    const Steps potential = potentials_[2 * size_t{event}];
    const int first = std::min((potential - radius) >> shift_, 63);
    const int last = std::min((potential + radius) >> shift_, 63);
    return (uint64_t{2} << last) - (uint64_t{1} << first);
  }

  bool rules_out_gap(Events events) const {
    if (events.size() > kMostEvents) return false;
    uint64_t reached = 0;
    for (const Slot& event : events) reached |= reached_by(event.node, event.base);
    return rules_out_gap(reached);
  }

  bool rules_out_gap(uint64_t reached) const {
    uint64_t open = all_ & ~reached;
    if (!in_a_row_ || needed_ == 0) return count_bits(open) >= needed_;
    for (int run = 1, most = std::min(needed_, 64); run < most; run *= 2)
      open &= open >> std::min(run, most - run);
    return open != 0;
  }

 private:
  static constexpr size_t kMostEvents = 100;  // More hardly ever leave a layer open.

  const Steps* potentials_;
  int shift_;
  int needed_;
  bool in_a_row_;
  uint64_t all_;
};

}  // namespace gpudecode
