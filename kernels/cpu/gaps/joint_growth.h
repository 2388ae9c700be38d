#pragma once

#include "gaps/joint_table.h"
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

  // Returns the observables with a loop that is covered within `limit`, bare loops aside. With
  // `gaps`, also lowers each one's gap to the growth that first covers a loop.
  FlipMask run(const JointTable& table, const JointTable::Word& word, Steps limit, Steps* gaps) {
    if (table_ != &table) {
      table_ = &table;
      centers_ = table.boundary_distance;
      ways_.assign(centers_.size(), {});
    }
    word_ = &word;
    fill_cells((limit + 1) / 2);
    looped_ = 0;
    links_.clear();
    list_links(limit);
    if (gaps) {
      for (FlipMask at_once = looped_; at_once; at_once &= at_once - 1)
        gaps[lowest_bit(at_once)] = 0;
      std::ranges::sort(links_, {}, &Link::growth);
    }
    for (const Link& link : links_) {
      const FlipMask before = looped_;
      join(link.from, link.to, link.flips);
      for (FlipMask fresh = gaps ? looped_ & ~before : 0; fresh; fresh &= fresh - 1) {
        gaps[lowest_bit(fresh)] = std::min(gaps[lowest_bit(fresh)], link.growth);
      }
    }
    for (const Node node : claimed_) {
      centers_[node] = table.boundary_distance[node];
      ways_[node].cell = kBoundarySlot;
    }
    return looped_;
  }

  // After `run`: the observables that the loops joined to this source flip.
  FlipMask loops_joined_to(SlotId source) {
    FlipMask unused = 0;
    return cells_[find_root(source, unused)].looped;
  }

 private:
  struct Way {
    SlotId cell = kBoundarySlot;
    FlipMask flips = 0;  // Unless the cell is the boundary's.
  };
  struct Cell {
    SlotId parent;
    FlipMask flips, looped;
  };
  struct Link {
    Steps growth;
    SlotId from, to;
    FlipMask flips;
  };

  void fill_cells(Steps half) {
    claimed_.clear();
    cells_.resize(clusters_.num_slots);
    cells_[kBoundarySlot] = {};
    widest_ = 0;
    for (SlotId id = 1; id < clusters_.num_slots; id++) {
      const Slot& source = clusters_.slots[id];
      cells_[id] = {id, 0, 0};
      centers_[source.node] = -source.base;
      ways_[source.node] = {id, 0};
      claimed_.push_back(source.node);
      widest_ = std::max(widest_, source.base);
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
        queue_.push(through, arc->to);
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

  void list_links(Steps limit) {
    const Steps* centers = centers_.data();
    for (const Node node : claimed_) {
      const Steps room = limit - centers[node], most = std::min(room + widest_, kFar);
      // Which arcs are covered is hard to predict, so they are listed without a branch.
      const auto* const first = table_->arcs_of(node);
      const size_t degree = table_->arcs_of(node + 1) - first;
      if (covered_.size() < degree) covered_.resize(degree);
      const JointTable::LabelledArc** last = covered_.data();
      for (auto* arc = first; arc->length < most; arc++) {
        *last = arc;
        last += (arc->length + centers[arc->to] < room) &
                ((arc->to > node) | (ways_[arc->to].cell == kBoundarySlot));
      }
      const Way own = ways_[node];
      for (const auto* arc : std::span(covered_.data(), last)) {
        const Way other = ways_[arc->to];
        const FlipMask flips =
            own.flips ^ word_->label_masks[arc->label] ^
            (other.cell == kBoundarySlot ? word_->boundary_masks[arc->to] : other.flips);
        const Steps growth = centers[node] + arc->length + centers[arc->to];
        if (growth <= 0) {
          join(own.cell, other.cell, flips);
        } else if (own.cell != other.cell || flips) {
          links_.push_back({growth, own.cell, other.cell, flips});
        }
      }
    }
  }

  // Halves the path as it goes.
  SlotId find_root(SlotId id, FlipMask& flips) {
    for (Cell* cell; (cell = &cells_[id])->parent != id; id = cell->parent) {
      const Cell& parent = cells_[cell->parent];
      flips ^= cell->flips ^= parent.flips;
      cell->parent = parent.parent;
    }
    return id;
  }

  void join(SlotId a, SlotId b, FlipMask flips) {
    a = find_root(a, flips), b = find_root(b, flips);
    if (a == b) {
      cells_[a].looped |= flips;
      looped_ |= flips;
      return;
    }
    if (a > b) std::swap(a, b);
    cells_[a].looped |= cells_[b].looped;
    cells_[b] = {a, flips, 0};
  }

  const Clusters& clusters_;
  const JointTable* table_ = nullptr;
  const JointTable::Word* word_ = nullptr;
  std::vector<Steps> centers_;  // By node: its distance from its source, less its own radius.
  std::vector<Way> ways_;       // By node.
  std::vector<Node> claimed_;   // The nodes that are not in the boundary's cell.
  std::vector<Cell> cells_;     // By slot.
  std::vector<Link> links_;
  std::vector<const JointTable::LabelledArc*> covered_;
  StepQueue queue_;
  Steps widest_ = 0;
  FlipMask looped_ = 0;
};

}  // namespace gpudecode
