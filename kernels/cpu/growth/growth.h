#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "growth/isolated.h"
#include "growth/peeling.h"
#include "step_queue.h"

namespace gpudecode {

// Synchronous Union-Find growth, jumping from one round in which an edge completes to the next.
template <class Block>
class Growth {
 public:
  Clusters clusters;
  Steps rounds = 0;

  // `lengths` is for changeable blocks only.
  Growth(const Graph& graph, NeighborView<Block> blocks, ShotLengths* lengths = nullptr)
      : clusters(graph.num_detectors), graph_(graph), blocks_(blocks), lengths_(lengths) {}

  // Returns false if no correction explains the events, or none by `last_round`.
  bool run(std::span<const Node> events, bool settles_isolated, bool keeps_forest,
           Steps last_round = kFar) {
    keeps_forest_ = keeps_forest;
    clusters.clear();
    forest_.clear();
    rounds = 0;
    num_unsettled_ = 0;
    settled_flips_ = 0;
    if (events.empty()) return true;
    place(events);
    if (settles_isolated) {
      find_isolated(blocks_, events, clusters.touched.data(), lengths_, isolation_.data() + 1);
      settle_isolated(events);
    } else {
      for (SlotId id = 1; id <= events.size(); id++) {
        clusters.slots[id] = lone_slot(id, events[id - 1], true);
        unsettled_[num_unsettled_++] = id;
      }
    }
    return num_unsettled_ == 0 || grow(last_round);
  }

  FlipMask prediction() const {
    if (num_unsettled_ == 0) return settled_flips_;
    FlipMask flipped = 0;
    for (const Slot& event : clusters.events()) flipped ^= event.parity;
    return flipped;
  }

  // The edges that explain the events, after a run that kept its forest.
  std::span<const EdgeId> find_correction() {
    // Each tree that was settled in isolation is one edge.
    if (num_unsettled_ > 0) peeler_.keep_correction(clusters, forest_);
    if (correction_.size() < forest_.size()) correction_.resize(2 * forest_.size());
    const Slot* slots = clusters.slots.data();
    EdgeId* edge = correction_.data();
    for (const Branch& branch : forest_) {
      *edge++ = edge_between(slots[branch.from].node, slots[branch.to].node, branch.lane);
    }
    return {correction_.data(), edge};
  }

  // Spares a window its peeling, if the only trees that reach into the buffer from before it are
  // single edges between events. Lists those, and gives the flips of all that start before it.
  bool split_at_buffer(const uint8_t* in_buffer, std::vector<EdgeId>& crossing,
                       FlipMask& flips) const {
    const Slot* slots = clusters.slots.data();
    crossing.clear();
    flips = 0;
    for (const auto [from, to, lane] : forest_) {
      const Slot &a = slots[from], &b = slots[to];
      if ((in_buffer[a.node] == in_buffer[b.node]) | (to == kBoundarySlot)) continue;
      if (a.root == kBoundarySlot || slots[a.root].size != 2) return false;
      crossing.push_back(edge_between(a.node, b.node, lane));
      flips ^= (in_buffer[a.node] ? a : b).parity;
    }
    for (const Slot& event : clusters.events()) flips ^= in_buffer[event.node] ? 0 : event.parity;
    return true;
  }

 private:
  struct Completed {
    uint64_t order;  // Sorts as the edges do: by their ends, the boundary first.
    SlotId from;
    Node to;
    FlipMask flips;
  };
  struct Changed {
    SlotId head;
    uint32_t size;
  };

  static Slot lone_slot(SlotId id, Node node, bool is_event) {
    return {node, 0, id, id, 0, id, 1, kFar, is_event, is_event, false, false};
  }

  void place(std::span<const Node> events) {
    clusters.reserve(events.size() + 1);
    if (unsettled_.size() <= events.size()) {
      unsettled_.resize(2 * events.size() + 1);
      isolation_.resize(unsettled_.size());
    }
    uint8_t* touched = clusters.touched.data();
    SlotId* slot_of = clusters.slot_of.data();
    SlotId id = 1;
    for (Node event : events) {
      if (graph_.outgrows_cache()) prefetch(blocks_.first_block + event);
      touched[event] = 1;
      slot_of[event] = id++;
    }
    clusters.num_slots = id;
    clusters.num_events = id - 1;
  }

  EdgeId edge_between(Node detector, Node other, int lane) const {
    const EdgeId edge = graph_.first_edge_between(detector, other, lane);
    return Block::kSorted ? edge : lengths_->first_of_parallel(edge);
  }

  FlipMask lane_flips(const Block& block, Node node, int lane) const {
    if (!(block.flags >> lane & 1)) return 0;
    return graph_.flip_mask(edge_between(node, block.neighbor(node, lane), lane));
  }

  FlipMask exit_flips(const Block& block, Node node) const {
    if (Block::kSorted || !graph_.has_parallel_edges)
      return graph_.label_masks[block.boundary_label];
    return graph_.flip_mask(edge_between(node, graph_.boundary(), 0));
  }

  void settle_isolated(std::span<const Node> events) {
    const LaneChoice<Block>* found = isolation_.data();
    const SlotId* slot_of = clusters.slot_of.data();
    Slot* slots = clusters.slots.data();
    Steps latest = 0;
    FlipMask flipped = 0;
    for (SlotId id = 1; id <= events.size(); id++) {
      const Node node = events[id - 1];
      const LaneChoice<Block>& own = found[id];
      const SlotId partner = slot_of[node + Node(own.offset)];
      Slot& slot = slots[id];
      if (own.rivals | found[partner].rivals | (own.offset + found[partner].offset)) [[unlikely]] {
        slot = lone_slot(id, node, true);
        unsettled_[num_unsettled_++] = id;
        continue;
      }
      slot = {node,  own.radius, std::min(id, partner), partner, 0, partner, 2, kFar, false, false,
              false, false};
      latest = std::max<Steps>(latest, own.radius);
      if (partner == id) [[unlikely]] {
        slot.root = kBoundarySlot;
        flipped ^= slot.parity = exit_flips(blocks_[node], node);
      } else if (own.may_flip) [[unlikely]] {
        flipped ^= slot.parity = lane_flips(blocks_[node], node, own.lane);
      }
    }
    rounds = latest;
    settled_flips_ = flipped;
    if (keeps_forest_) list_settled();
  }

  void list_settled() {
    if (settled_.size() < clusters.num_slots) settled_.resize(2 * clusters.num_slots);
    Branch* end = settled_.data();
    for (SlotId id = 1; id < clusters.num_slots; id++) {
      const SlotId root = clusters.slots[id].root;
      *end = {id, root, root == kBoundarySlot ? 0 : isolation_[id].lane};
      end += root != id;
    }
    forest_.assign(settled_.data(), end);
  }

  GPUDECODE_NOINLINE bool grow(Steps last_round) {
    queue_.clear();
    num_active_ = num_unsettled_;
    for (uint32_t at = 0; at < num_unsettled_; at++) {
      if (graph_.outgrows_cache())
        prefetch_around(unsettled_[std::min(at + kLookAhead / 4, num_unsettled_ - 1)]);
      look(unsettled_[at], 0);
      schedule(unsettled_[at]);
    }
    while (num_active_ > 0) {
      if (queue_.empty()) return false;
      const Steps now = queue_.least_key();
      if (now > last_round) return false;
      completed_.clear();
      to_schedule_.clear();
      queue_.drain(now, [&](SlotId id) {
        const Slot& slot = clusters.slots[id];
        if ((slot.due != now) | !(slot.active | slot.watched)) return;
        look(id, now);
        to_schedule_.push_back(id);
      });
      if (!completed_.empty()) {
        merge_completed();
        update_activity(now);
        rounds = std::max(rounds, now);
      }
      // Only now, because most of these have just stopped.
      for (SlotId id : to_schedule_) schedule(id);
    }
    return true;
  }

  // Lists the node's edges that complete in this round, and finds when it is next due.
  //
  // Every edge between clusters must have an end that is due no later than it completes. A node
  // that wakes takes this duty for all its edges. If it stops again, an active neighbor may still
  // expect the radius from before, so the node stays `watched` while it has such a neighbor.
  void look(SlotId id, Steps now) {
    Slot* slots = clusters.slots.data();
    Slot& slot = slots[id];
    const Node node = slot.node;
    const Block* block = &blocks_[node];
    Steps due = kFar;
    bool sees_active = false;
    if (slot.active && block->boundary_length != Block::kNoEdge) {
      due = block->boundary_length - slot.base;
      if (due == now) {
        completed_.push_back({node, id, graph_.boundary(), exit_flips(*block, node)});
        due = kFar;
      }
    }
    for (;; block = blocks_.after(*block)) {
      const uint32_t touched = block->marked_lanes(clusters.touched.data() + node);
      for (uint32_t lanes = touched; lanes; lanes &= lanes - 1) {
        const int lane = lowest_bit(lanes);
        const Slot& other = slots[clusters.slot_of[block->neighbor(node, lane)]];
        const bool closing = (other.root != slot.root) & (slot.active | other.active);
        sees_active |= closing & other.active;
        const Steps meets =
            (block->length[lane] - slot.base - other.base) >> int(slot.active & other.active);
        const Steps round = closing ? meets : kFar;
        if (round == now) {
          // An active neighbor that is yet to look in this round will list the edge itself.
          if (!other.active | (other.due != now)) complete(id, *block, lane);
        } else {
          due = std::min(due, round);
        }
      }
      uint32_t untouched = slot.active ? block->used_lanes & ~touched : 0;
      if constexpr (Block::kSorted) {
        for (; untouched; untouched &= untouched - 1) {
          const Steps round = block->length[lowest_bit(untouched)] - slot.base;
          if (round > now) {
            due = std::min(due, round);
            break;
          }
          complete(id, *block, lowest_bit(untouched));
        }
      } else {
        const uint32_t covered = untouched & block->lanes_below(now + slot.base + 1);
        const Steps least = block->least_of(untouched ^ covered);
        due = std::min(due, least < kFar ? least - slot.base : kFar);
        for (uint32_t lanes = covered; lanes; lanes &= lanes - 1)
          complete(id, *block, lowest_bit(lanes));
      }
      if (block->more == 0) break;
    }
    slot.watched &= sees_active;
    slot.due = due;
  }

  void prefetch_around(SlotId id) const {
    const Node node = clusters.slots[id].node;
    prefetch(blocks_.first_block + node);
    prefetch(clusters.touched.data() + node);
    prefetch(clusters.slot_of.data() + node);
  }

  void schedule(SlotId id) {
    const Slot& slot = clusters.slots[id];
    if ((slot.due < kFar) & (slot.active | slot.watched)) queue_.push(slot.due, id);
  }

  void complete(SlotId id, const Block& block, int lane) {
    const Node from = clusters.slots[id].node, to = block.neighbor(from, lane);
    const uint64_t order = (uint64_t{std::min(from, to)} + 1) << 32 | std::max(from, to);
    completed_.push_back({order, id, to, lane_flips(block, from, lane)});
  }

  // Edges join in the graph's order. That is the rule for predictions where a gap is 0.
  void merge_completed() {
    if (completed_.size() > 1) {
      std::sort(completed_.begin(), completed_.end(),
                [](const Completed& a, const Completed& b) { return a.order < b.order; });
    }
    changed_.clear();
    for (const Completed& edge : completed_) join(edge.from, touch(edge.to), edge.flips);
  }

  SlotId touch(Node node) {
    if (node == graph_.boundary()) return kBoundarySlot;
    if (clusters.touched[node]) return clusters.slot_of[node];
    const SlotId id = clusters.num_slots++;
    clusters.reserve(clusters.num_slots);
    clusters.touched[node] = 1;
    clusters.slot_of[node] = id;
    clusters.slots[id] = lone_slot(id, node, false);
    return id;
  }

  void join(SlotId a, SlotId b, FlipMask flips) {
    Slot* slots = clusters.slots.data();
    SlotId kept = slots[a].root, lost = slots[b].root;
    if (kept == lost) return;
    if (keeps_forest_) forest_.push_back({a, b, 0});
    if (lost == kBoundarySlot || (kept != kBoundarySlot && slots[kept].size < slots[lost].size)) {
      std::swap(kept, lost);
    }
    note_changed(lost);
    const FlipMask shift = slots[a].parity ^ slots[b].parity ^ flips;
    for (SlotId id = lost, count = slots[lost].size; count > 0; id = slots[id].next, count--) {
      slots[id].root = kept;
      slots[id].parity ^= shift;
    }
    if (kept == kBoundarySlot) return;  // Never odd, never relabelled: it needs no list.
    note_changed(kept);
    slots[slots[kept].tail].next = lost;
    slots[kept].tail = slots[lost].tail;
    slots[kept].size += slots[lost].size;
    slots[kept].odd ^= slots[lost].odd;
  }

  // Joining only appends lists, so a cluster as it was before the round stays one run of slots.
  void note_changed(SlotId root) {
    Slot& slot = clusters.slots[root];
    if (!slot.noted) changed_.push_back({root, slot.size});
    slot.noted = true;
  }

  void update_activity(Steps now) {
    Slot* slots = clusters.slots.data();
    woken_.clear();
    for (const auto [head, size] : changed_) {
      slots[head].noted = false;
      const bool active = slots[slots[head].root].odd;
      if (active == slots[head].active) continue;
      num_active_ += active ? size : -size;
      for (SlotId id = head, count = size; count > 0; id = slots[id].next, count--) {
        slots[id].active = active;
        slots[id].base += active ? -now : now;
        if (active) woken_.push_back(id);
      }
    }
    for (SlotId id : woken_) {
      slots[id].watched = true;
      look(id, now);
      to_schedule_.push_back(id);
    }
  }

  // Permanent.
  const Graph& graph_;
  const NeighborView<Block> blocks_;
  ShotLengths* const lengths_;

  // Scratch for one shot.
  StepQueue queue_;
  bool keeps_forest_ = false;
  Forest forest_, settled_;
  Peeler peeler_;
  std::vector<EdgeId> correction_;
  std::vector<LaneChoice<Block>> isolation_;
  std::vector<SlotId> unsettled_;
  uint32_t num_unsettled_ = 0;
  FlipMask settled_flips_ = 0;
  uint32_t num_active_ = 0;  // Nodes, not clusters.
  std::vector<Completed> completed_;
  std::vector<Changed> changed_;
  std::vector<SlotId> woken_, to_schedule_;
};

}  // namespace gpudecode
