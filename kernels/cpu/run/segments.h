#pragma once

#include <cmath>
#include <optional>

#include "graph/graph.h"
#include "graph/repetition.h"
#include "growth/clusters.h"

namespace gpudecode {

// Splits a long shot into segments that can be decoded as shots of their own. Their predictions
// add up, and the least of their gaps is the shot's. Short ones get more from the lower bound. Each
// is also moved to the first of the repeated rounds, whose tables then stay in the cache.
//
// Detectors far apart in number are far apart in the graph. So a shot is cut where it is quiet, and
// growth then shows whether the cut holds: no ball on one side may come within the limit of a ball
// on the other. Where one does, the two segments are done again as one.
class Segments {
 public:
  static constexpr size_t kFewestEvents = 100;  // For a shot to be worth splitting.

  explicit Segments(const Graph& graph) : graph_(graph), scale_(graph.detectors_per_step) {}

  // Calls `grow(events, last_round, row)`, which gives the clusters, or null if they do not settle
  // by then. If they stand, it calls `finish(row)`. Rows from that one on may be taken again.
  // Returns how many rows stand, or zero if the shot has no correction.
  template <class Grow, class Finish>
  size_t decode(std::span<const Node> events, Steps limit, Grow grow, Finish finish) {
    const int64_t reach = detectors_within(limit);
    const int64_t quiet = reach + detectors_within(int64_t{3} * graph_.longest_edge / 2);
    const size_t fewest = limit > 0 ? kFewestWithGaps : kFewestEvents;
    if (!repetition_) repetition_ = find_repetition(graph_);
    done_.clear();
    bool moves = true;
    for (size_t first = 0, end = fewest; first < events.size();) {
      end = std::min(end, events.size());
      while (end < events.size() && events[end] - events[end - 1] <= quiet) end++;
      const bool is_last = end == events.size();
      const Node shift = moves ? shift_for(events[first], events[end - 1], 4 * quiet) : 0;
      moved_.resize(end - first);
      for (size_t at = first; at < end; at++) moved_[at - first] = events[at] - shift;
      // Half of a cluster might otherwise grow over the whole graph.
      const double room = is_last ? kFar : (events[end] - events[first]) / scale_;
      const Clusters* clusters = grow(moved_, Steps(std::min<double>(room, kFar)), done_.size());
      if (!clusters && is_last && first == 0 && shift == 0) return 0;

      const Span span = clusters ? span_of(*clusters, shift) : Span{INT64_MIN / 2, INT64_MAX / 2};
      if (!is_last && span.high + reach >= events[end]) {
        end += (end - first + 1) / 2;
      } else if (shift > 0 && (span.low - reach - shift < repetition_->first ||
                               span.high + reach >= repetition_->end)) {
        moves = false;
      } else if (!done_.empty() && span.low <= done_.back().high + reach) {
        for (; !done_.empty() && span.low <= done_.back().high + reach; done_.pop_back())
          first = done_.back().first;
        end += (end - first) / 4;  // As above, so that no event is grown many times.
      } else {
        finish(done_.size());
        done_.push_back({first, span.high});
        first = end;
        end += fewest;
        moves = true;
      }
    }
    return done_.size();
  }

  // The most rows that `decode` takes.
  static size_t most_rows(size_t num_events) { return num_events / kFewestWithGaps + 1; }

 private:
  static constexpr size_t kFewestWithGaps = 8;

  struct Span {
    int64_t low, high;
  };
  struct Done {
    size_t first;  // Its first event.
    int64_t high;
  };

  // The 1 is a margin for rounding.
  int64_t detectors_within(int64_t steps) const { return int64_t(scale_ * double(steps)) + 1; }

  Node shift_for(int64_t first, int64_t last, int64_t margin) const {
    const Repetition& repeated = *repetition_;
    if (first - margin < repeated.first || last + margin >= repeated.end) return 0;
    return Node(first - margin - repeated.first) / repeated.period * repeated.period;
  }

  // The detectors that the balls may reach.
  Span span_of(const Clusters& clusters, Node shift) const {
    Span span{INT64_MAX, INT64_MIN};
    for (const Slot& event : clusters.events()) {
      const int64_t radius = detectors_within(event.base);
      span = {std::min(span.low, event.node - radius), std::max(span.high, event.node + radius)};
    }
    return {span.low + shift, span.high + shift};
  }

  const Graph& graph_;
  const double scale_;
  std::optional<Repetition> repetition_;  // Found when the first long shot comes.
  std::vector<Node> moved_;
  std::vector<Done> done_;
};

}  // namespace gpudecode
