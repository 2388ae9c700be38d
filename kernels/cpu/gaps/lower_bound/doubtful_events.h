#pragma once

#include <optional>
#include <utility>

#include "gaps/lower_bound/lower_bound.h"
#include "growth/clusters.h"

namespace gpudecode {

// Picks out the events that could bring a gap between two boundaries within the limit.
//
// Over many rounds some event reaches every layer, so the layers say nothing of the whole shot. But
// detectors far apart in number are far apart in the graph. So the events fall into stretches that
// no path or hop within the limit can join, and the layers can clear each stretch alone.
class DoubtfulEvents {
 public:
  // Nothing if the gap is out of bounds.
  std::optional<Events> find(const Graph& graph, const GapRequest& request,
                             const LogicalLoops& loops, Events events, bool is_tested) {
    const Steps limit = request.limit();
    const LowerBound lower_bound(loops, request);
    if (!request.uses.lower_bound || !lower_bound.rules_out_gap(uint64_t{0})) return events;
    if (events.size() < kFewestToSplit || !request.uses.stretches)
      return !is_tested && lower_bound.rules_out_gap(events) ? std::nullopt : std::optional(events);
    split(graph, lower_bound, events, limit);
    doubtful_.clear();
    for (size_t at = 0; at < stretches_.size(); at++) {
      if (lower_bound.rules_out_gap(stretches_[at].reached_layers)) continue;
      const size_t end = at + 1 < stretches_.size() ? stretches_[at + 1].first : events.size();
      doubtful_.insert(doubtful_.end(), events.begin() + stretches_[at].first,
                       events.begin() + end);
    }
    return doubtful_.empty() ? std::nullopt : std::optional<Events>(doubtful_);
  }

 private:
  static constexpr size_t kFewestToSplit = 512;

  struct Stretch {
    size_t first;      // Its first event.
    double last_near;  // No detector with a higher number is within the limit of its balls.
    uint64_t reached_layers;
  };

  void split(const Graph& graph, const LowerBound& lower_bound, Events events, Steps limit) {
    const double scale = graph.detectors_per_step;
    stretches_.clear();
    Stretch open{0, events[0].node + 1.0, 0};
    for (size_t at = 0; at < events.size(); at++) {
      lower_bound.prefetch_for(events[std::min(at + kLookAhead, events.size() - 1)].node);
      const Slot& event = events[at];
      // The 1 is a margin for rounding.
      const double lowest = event.node - scale * event.base - 1;
      if (lowest > open.last_near) stretches_.push_back(std::exchange(open, {at, 0, 0}));
      for (; !stretches_.empty() && lowest <= stretches_.back().last_near; stretches_.pop_back()) {
        open.first = stretches_.back().first;
        open.last_near = std::max(open.last_near, stretches_.back().last_near);
        open.reached_layers |= stretches_.back().reached_layers;
      }
      open.last_near = std::max(open.last_near, event.node + scale * (event.base + limit));
      open.reached_layers |= lower_bound.reached_by(event.node, event.base);
    }
    stretches_.push_back(open);
  }

  std::vector<Stretch> stretches_;
  std::vector<Slot> doubtful_;
};

}  // namespace gpudecode
