#pragma once

#include <utility>

#include "gaps/joint/joint_table.h"
#include "gaps/joint/linked_sources.h"
#include "growth/clusters.h"

namespace gpudecode {

// One extra growth for a word of observables.
//
// Each node within half the bound belongs to the cell of its nearest source, and knows what the way
// there flips. An edge is covered once the sources have grown by the length of the path that it
// makes between two cells. So joining cells in that order finds each observable's first loop. The
// boundary's cell is known beforehand, and a loop within it is a bare one.
class JointGrowth {
 public:
  explicit JointGrowth(const Clusters& clusters) : clusters_(clusters) {}

  // A covered edge that disagrees, about the `flips`, with those covered no later. Every loop of
  // covered edges that flips an observable uses one that disagrees about it.
  struct Closing {
    Steps growth;
    Steps length;  // Of some loop through it with these flips, which need not be the shortest.
    Node node;     // One of its ends.
    FlipMask flips;
  };

  // Lists the closings within `limit`, in order of growth. Bare loops have none.
  // Without the boundary, they are those of the loops that avoid it.
  std::span<const Closing> run(const JointTable& table, const JointTable::Word& word, Steps limit,
                               bool has_boundary) {
    if (word_ != &word || has_boundary != has_boundary_) {
      table_ = &table, word_ = &word, has_boundary_ = has_boundary;
      centers_ = table.boundary_distance;
      if (!has_boundary) std::ranges::fill(centers_, kFar);
      ways_.clear();
      for (const FlipMask flips : word.boundary_masks) ways_.push_back({kBoundarySlot, flips});
    }
    fill_cells((limit + 1) / 2);
    list_links(limit);
    for (const Node node : claimed_) {
      centers_[node] = has_boundary ? table.boundary_distance[node] : kFar;
      ways_[node] = {kBoundarySlot, word.boundary_masks[node]};
    }
    const std::span<Link> links(links_.data(), num_links_);
    linked_.reset(clusters_.num_slots);
    FlipMask looped = 0;
    for (const Link& link : links) looped |= join(link).flips;
    closings_.clear();
    if (looped) list_closings(links);
    return closings_;
  }

  // After a run with closings: what the covered loops of this source's group flip.
  FlipMask loops_around(SlotId source) const { return loops_[source]; }

 private:
  struct Way {
    SlotId cell;
    FlipMask flips;
  };
  struct Link {
    Steps growth;
    Node node;
    SlotId from, to;
    FlipMask flips;
  };

  struct Covered {
    const JointTable::LabelledArc* arc;
    Node from;
    Steps growth;
  };

  // Joins the cells again, in order, but only on the groups that have a loop.
  void list_closings(std::span<Link> links) {
    loops_.resize(clusters_.num_slots);
    for (SlotId id = 0; id < clusters_.num_slots; id++) {
      loops_[id] = linked_.loops_around(id) | linked_.loops_around(clusters_.slots[id].root);
    }
    Link* last = links.data();
    for (const Link link : links) {
      *last = link;
      last += loops_[link.from] != 0;
    }
    links = {links.data(), last};
    std::ranges::sort(links, {}, &Link::growth);
    linked_.reset(clusters_.num_slots);
    for (const Link& link : links) {
      const LinkedSources::Walk loop = join(link);
      if (loop.flips) closings_.push_back({link.growth, loop.length, link.node, loop.flips});
    }
  }

  LinkedSources::Walk join(const Link& link) {
    return linked_.join(link.from, link.to, {link.growth, link.flips});
  }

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
    const Node boundary = Node(centers_.size() - 1);
    const auto spread = [&](Node node) {
      const Steps center = centers_[node];
      for (auto* arc = table_->arcs_of(node); center + arc->length < half; arc++) {
        const Steps through = center + arc->length;
        // An edge that growth has covered leads to a source or the boundary.
        if (through >= centers_[arc->to] || through <= 0 || arc->to == boundary) continue;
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
      *last = {std::max(0, growth), node, own.cell, other.cell, flips};
      last += (own.cell != other.cell) | (flips != 0);
    }
    num_links_ = last - links_.data();
  }

  const Clusters& clusters_;
  const JointTable* table_ = nullptr;
  const JointTable::Word* word_ = nullptr;
  bool has_boundary_ = false;
  std::vector<Steps> centers_;  // By node: its distance from its source, less its own radius.
  std::vector<Way> ways_;       // By node.
  std::vector<Node> claimed_;   // The nodes that are not in the boundary's cell.
  LinkedSources linked_;
  std::vector<FlipMask> loops_;  // By slot.
  std::vector<Link> links_;
  std::vector<Covered> covered_;
  StepQueue queue_;
  size_t num_links_ = 0;
  std::vector<Closing> closings_;
};

}  // namespace gpudecode
