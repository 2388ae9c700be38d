#pragma once

#include "gaps/joint/joint_table.h"
#include "growth/clusters.h"

namespace gpudecode {

// The hops between one shot's clusters, found by meeting in the middle.
//
// A cluster is one vertex, named by its root, but the sources on the boundary's cluster are a
// vertex each. Every vertex leaves a trail to each node within half the limit, and the boundary's
// trails are known beforehand. A hop within the limit has an edge with a trail at each end. One
// trail from a vertex to a node is enough: two that flip unlike make a loop within the limit, which
// is found.
class Hops {
 public:
  struct Hop {
    SlotId from, to;
    Steps length;
    uint32_t label;  // Of the edge in the middle.
    FlipMask flips;
    uint32_t own, other;  // The trails at its ends. For an exit, `other` is that end itself.
  };

  explicit Hops(const Clusters& clusters) : clusters_(clusters) {}

  // Finds those below `limit`, with what they flip in the first word. Gives up where
  // trails overlap so much that their meetings would be far more than the graph's arcs.
  bool find(const JointTable& table, Steps limit) {
    if (table_ != &table) {
      table_ = &table;
      least_.assign(table.boundary_distance.size(), kFar);
      last_trail_.assign(least_.size(), 0);
    }
    num_trails_ = 1, num_near_ = 0;
    make_room(clusters_.num_slots);
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const SlotId root = clusters_.slots[id].root;
      if (root == id || root == kBoundarySlot) lay_within_cluster(id);
    }
    const bool is_found = lay_around_clusters((limit + 1) / 2) && list_meetings(limit);
    num_exits_ = 0;
    if (is_found && !table.exits.empty()) list_exits(limit);
    for (const Trail& trail : trails()) least_[trail.end] = kFar, last_trail_[trail.end] = 0;
    return is_found;
  }

  void take_flips_of(const JointTable::Word& word) {
    const FlipMask* masks = word.label_masks.data();
    const Trail* const all = trails_.data();
    for (Trail& trail : trails())
      trail.flips = trail.before ? all[trail.before].flips ^ masks[trail.label] : 0;
    for (Hop& hop : between())
      hop.flips = all[hop.own].flips ^ masks[hop.label] ^ all[hop.other].flips;
    for (Hop& hop : exits())
      hop.flips = all[hop.own].flips ^ masks[hop.label] ^ word.boundary_masks[hop.other];
  }

  // Both come in runs by the vertex that they are from, and many are alike.
  std::span<Hop> between() { return {between_.data(), num_between_}; }
  std::span<Hop> exits() { return {exits_.data(), num_exits_}; }

 private:
  using LabelledArc = JointTable::LabelledArc;

  struct Trail {
    Node end;
    SlotId vertex;
    Steps center;    // Its length, less the radius of its end.
    uint32_t other;  // An earlier trail to the same end, or 0.
    FlipMask flips;
    const LabelledArc* rest;  // The arcs of its end that lead past half the limit.
    uint32_t before, label;   // The trail that it goes on from, or 0, and the edge's label.
  };
  // An arc from the end of a trail to that of another.
  struct Near {
    const LabelledArc* arc;
    uint32_t from;
    uint32_t seen;  // Trails up to this one meet it from their own side.
  };

  std::span<Trail> trails() { return {trails_.data() + 1, num_trails_ - 1}; }

  // For this many more trails, and as many arcs between them.
  void make_room(size_t more) {
    if (num_trails_ + num_near_ + more <= room_) [[likely]]
      return;
    room_ = 2 * (num_trails_ + num_near_ + more);
    trails_.resize(room_);
    near_.resize(room_);
  }

  // Fields are written one by one, since a copy of the whole would wait on those writes.
  GPUDECODE_INLINE Trail& add(Node end, SlotId vertex, Steps center, FlipMask flips,
                              uint32_t other) {
    Trail& trail = trails_[last_trail_[end] = uint32_t(num_trails_++)];
    least_[end] = std::min(least_[end], center);
    trail.end = end, trail.vertex = vertex, trail.center = center, trail.other = other;
    trail.flips = flips, trail.rest = table_->arcs_of(end), trail.before = 0;
    return trail;
  }

  GPUDECODE_INLINE void go_on(uint32_t at, const LabelledArc& arc, Steps center, uint32_t other) {
    const FlipMask flips = trails_[at].flips ^ table_->words[0].label_masks[arc.label];
    Trail& trail = add(arc.to, trails_[at].vertex, center, flips, other);
    trail.before = at, trail.label = arc.label;
  }

  // Growth knows what the way to the root flips, but only in the first word.
  void lay_within_cluster(SlotId vertex) {
    const Slot* slots = clusters_.slots.data();
    const bool is_root = slots[vertex].root == vertex;
    const size_t first = num_trails_, size = is_root ? slots[vertex].size : 1;
    const size_t known = table_->words.size() > 1 ? 1 : size;
    for (SlotId id = vertex, count = 0; count < known; id = slots[id].next, count++)
      add(slots[id].node, vertex, -slots[id].base, is_root ? slots[id].parity : 0, 0);
    for (uint32_t at = uint32_t(first); num_trails_ < first + size && at < num_trails_; at++) {
      for (auto* arc = trails_[at].rest; arc->length < kFar; arc++) {
        const Steps radius = clusters_.radius(arc->to);
        if (trails_[at].center + arc->length <= radius && !last_trail_[arc->to])
          go_on(at, *arc, -radius, 0);
      }
    }
  }

  bool lay_around_clusters(Steps half) {
    queue_.clear();
    for (uint32_t at = 1, end = uint32_t(num_trails_); at < end; at++) {
      if (num_trails_ > 3 * least_.size()) return false;
      spread(at, half);
      if (queue_.empty() || (at + 1 < end && trails_[at + 1].vertex == trails_[at].vertex))
        continue;
      while (!queue_.empty())
        queue_.drain(queue_.least_key(), [&](uint32_t next) { spread(next, half); });
      queue_.clear();
    }
    return true;
  }

  // A hop that passes another source is two shorter hops, so trails stop at each.
  GPUDECODE_INLINE void spread(uint32_t at, Steps half) {
    const Steps center = trails_[at].center, onward = half - table_->shortest_arc;
    const LabelledArc* arc = trails_[at].rest;
    const Node boundary = Node(clusters_.touched.size());
    for (; center + arc->length < half; arc++) {
      const Steps through = center + arc->length;
      if (arc->to == boundary) continue;
      make_room(2);
      const uint32_t other = last_trail_[arc->to];
      if (other) {
        const Trail& last = trails_[other];
        const bool is_source = last.center <= 0;
        Near& near = near_[num_near_++];
        near.arc = arc, near.from = at, near.seen = is_source ? at : 0;
        if (is_source || (last.vertex == trails_[at].vertex && last.center <= through)) continue;
      }
      if (through < onward) queue_.push(through, uint32_t(num_trails_));
      go_on(at, *arc, through, other);
    }
    trails_[at].rest = arc;
  }

  // Which arcs lead to a trail that is near enough is hard to predict, so they are listed without
  // a branch.
  void list_near_trails(Steps limit) {
    Steps* const least = least_.data();
    for (uint32_t at = 1; at < num_trails_; at++) {
      const Steps center = trails_[at].center, room = limit - center;
      // Sources come first, and then no center is below 0.
      const Steps most = center <= 0 ? kFar : room;
      const LabelledArc* arc = trails_[at].rest;
      if (center <= 0) least[trails_[at].end] = kFar;
      if (arc->length >= most) continue;
      make_room(table_->most_arcs);
      Near* last = near_.data() + num_near_;
      for (; arc->length < most; arc++) {
        last->arc = arc, last->from = last->seen = at;
        last += arc->length + least[arc->to] < room;
      }
      num_near_ = last - near_.data();
    }
  }

  bool list_meetings(Steps limit) {
    list_near_trails(limit);
    const Trail* all = trails_.data();
    const bool has_more_words = table_->words.size() > 1;
    const FlipMask* masks = table_->words[0].label_masks.data();
    const uint32_t* last_trail = last_trail_.data();
    size_t count = 0;
    for (const auto [arc, from, seen] : std::span(near_.data(), num_near_)) {
      if (count > 4 * table_->arcs.size()) return false;
      if (between_.size() < count + num_trails_) between_.resize(2 * (count + num_trails_));
      Hop* const hops = between_.data();
      const SlotId vertex = all[from].vertex;
      const Steps reach = all[from].center + arc->length;
      const uint32_t label = arc->label;
      const FlipMask so_far = all[from].flips ^ masks[label];
      uint32_t at = last_trail[arc->to];
      do {
        const Trail& other = all[at];
        const Steps length = reach + other.center;
        const FlipMask flips = so_far ^ other.flips;
        const bool matters = (other.vertex != vertex) | (flips != 0) | has_more_words;
        Hop& hop = hops[count];
        hop.from = vertex, hop.to = other.vertex, hop.length = std::max(0, length);
        hop.label = label, hop.flips = flips, hop.own = from, hop.other = at;
        count += (length < limit) & (at > seen) & matters;
        at = other.other;
      } while (at);
    }
    num_between_ = count;
    return true;
  }

  void list_exits(Steps limit) {
    const JointTable::Word& word = table_->words[0];
    for (uint32_t at = 1; at < num_trails_; at++) {
      const Trail& trail = trails_[at];
      // The shortest from a node that is no source is among those of the node before it.
      const auto* exit = table_->exits_of(trail.end);
      exit += (trail.center > 0) & (exit->length < kFar);
      for (; exit->length < limit - trail.center && exit->length < kFar; exit++) {
        if (num_exits_ == exits_.size()) exits_.resize(2 * num_exits_ + 16);
        const FlipMask flips = word.label_masks[exit->label] ^ word.boundary_masks[exit->to];
        exits_[num_exits_++] = Hop{trail.vertex, kBoundarySlot,       trail.center + exit->length,
                                   exit->label,  trail.flips ^ flips, at,
                                   exit->to};
      }
    }
  }

  const Clusters& clusters_;
  const JointTable* table_ = nullptr;
  std::vector<Trail> trails_;  // The first stands for none.
  size_t num_trails_ = 1, num_near_ = 0, room_ = 0;
  std::vector<uint32_t> last_trail_;  // By node.
  std::vector<Steps> least_;          // By node: the least center of its trails.
  StepQueue queue_;
  std::vector<Near> near_;
  std::vector<Hop> between_, exits_;
  size_t num_between_ = 0, num_exits_ = 0;
};

}  // namespace gpudecode
