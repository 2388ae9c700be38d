#pragma once

#include <utility>

#include "gaps/joint/joint_table.h"
#include "gaps/joint/linked_sources.h"
#include "growth/clusters.h"

namespace gpudecode {

// The extra gaps, from one growth for a word of observables.
//
// Each node within half the bound belongs to the cell of its nearest source, and knows what the way
// there flips. An edge is covered once the sources have grown by the length of the path that it
// makes between two cells. So joining cells in that order finds each observable's first loop. The
// boundary's cell is known beforehand, and a loop within it is a bare one.
class JointGrowth {
 public:
  explicit JointGrowth(const Clusters& clusters) : clusters_(clusters) {}

  // Lowers `gaps`, which is by bit, to the growths below `limit` that cover a loop.
  void lower(const JointTable& table, const JointTable::Word& word, Steps limit,
             std::span<Steps> gaps) {
    if (word_ != &word) {
      table_ = &table, word_ = &word;
      centers_ = table.boundary_distance;
      ways_.clear();
      for (const FlipMask flips : word.boundary_masks) ways_.push_back({kBoundarySlot, flips});
    }
    fill_cells((limit + 1) / 2);
    list_links(limit);
    for (const Node node : claimed_) {
      centers_[node] = table.boundary_distance[node];
      ways_[node] = {kBoundarySlot, word.boundary_masks[node]};
    }
    const std::span<Link> links(links_.data(), num_links_);
    linked_.reset(clusters_.num_slots);
    if (std::ranges::any_of(links, [&](const Link& link) { return join(link); }))
      join_in_order(gaps);
  }

 private:
  struct Way {
    SlotId cell;
    FlipMask flips;
  };
  struct Link {
    Steps growth;
    SlotId from, to;
    FlipMask flips;
  };

  struct Covered {
    const JointTable::LabelledArc* arc;
    Node from;
    Steps growth;
  };

  void join_in_order(std::span<Steps> gaps) {
    linked_.reset(clusters_.num_slots);
    queue_.clear();
    for (uint32_t at = 0; at < num_links_; at++) queue_.push(links_[at].growth, at);
    for (FlipMask open = every_bit(gaps.size()); open && !queue_.empty();) {
      const Steps growth = queue_.least_key();
      FlipMask closed = 0;
      queue_.drain(growth, [&](uint32_t at) { closed |= join(links_[at]) & open; });
      for (open ^= closed; closed; closed &= closed - 1)
        gaps[lowest_bit(closed)] = std::min(gaps[lowest_bit(closed)], growth);
    }
  }

  FlipMask join(const Link& link) { return linked_.join(link.from, link.to, link.flips); }

  void fill_cells(Steps half) {
    const bool is_first_word = word_ == table_->words.data();
    claimed_.clear();
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& source = clusters_.slots[id];
      centers_[source.node] = -source.base;
      // Growth knows the way to the root, for the first word. That leaves fewer cells to join.
      const bool is_rooted = is_first_word & (source.root != kBoundarySlot);
      ways_[source.node] = {is_rooted ? source.root : id, is_rooted ? source.parity : 0};
      claimed_.push_back(source.node);
    }
    queue_.clear();
    const auto spread = [&](Node node) {
      const Steps center = centers_[node];
      for (auto* arc = table_->arcs_of(node); center + arc->length < half; arc++) {
        const Steps through = center + arc->length;
        // An edge that growth has covered leads to a source or the boundary.
        if (through >= centers_[arc->to] || through <= 0) continue;
        if (ways_[arc->to].cell == kBoundarySlot) claimed_.push_back(arc->to);
        centers_[arc->to] = through;
        ways_[arc->to] = {ways_[node].cell, ways_[node].flips ^ word_->label_masks[arc->label]};
        if (through + table_->shortest_arc < half) queue_.push(through, arc->to);
      }
    };
    for (const Slot& source : clusters_.sources()) spread(source.node);
    while (!queue_.empty()) {
      const Steps nearest = queue_.least_key();
      queue_.drain(nearest, [&](Node node) {
        if (centers_[node] == nearest) spread(node);
      });
    }
  }

  // Which arcs are covered, and which of those matter, is hard to predict. So both are listed
  // without a branch.
  void list_links(Steps limit) {
    Steps* centers = centers_.data();
    size_t count = 0;
    for (const Node node : claimed_) {
      const auto *arc = table_->arcs_of(node), *const end = table_->arcs_of(node + 1) - 1;
      if (covered_.size() <= count + (end - arc)) covered_.resize(2 * (count + (end - arc)) + 1);
      Covered* last = covered_.data() + count;
      const Steps center = std::exchange(centers[node], kFar);  // So that no arc is listed twice.
      // The sources come first. After them, no center is below 0.
      const Steps most = clusters_.touched[node] ? kFar : limit - center;
      for (; arc->length < most; arc++) {
        const Steps growth = center + arc->length + centers[arc->to];
        *last = {arc, node, growth};
        last += growth < limit;
      }
      count = last - covered_.data();
    }
    if (links_.size() <= count) links_.resize(2 * count + 1);
    Link* last = links_.data();
    for (const auto [arc, node, growth] : std::span(covered_.data(), count)) {
      const Way own = ways_[node], other = ways_[arc->to];
      const FlipMask flips = own.flips ^ word_->label_masks[arc->label] ^ other.flips;
      *last = {std::max(0, growth), own.cell, other.cell, flips};
      last += (own.cell != other.cell) | (flips != 0);
    }
    num_links_ = last - links_.data();
  }

  const Clusters& clusters_;
  const JointTable* table_ = nullptr;
  const JointTable::Word* word_ = nullptr;
  std::vector<Steps> centers_;  // By node: its distance from its source, less its own radius.
  std::vector<Way> ways_;       // By node.
  std::vector<Node> claimed_;   // The nodes that are not in the boundary's cell.
  LinkedSources linked_;
  std::vector<Link> links_;
  std::vector<Covered> covered_;
  StepQueue queue_;
  size_t num_links_ = 0;
};

}  // namespace gpudecode
