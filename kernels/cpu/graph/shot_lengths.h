#pragma once

#include "graph/neighbor_blocks.h"

namespace gpudecode {

// An edge takes the shortest length that any update gives it in a shot.
struct Update {
  EdgeId edge;
  Steps length;
};

// What it takes to change any edge's length for one shot. Shared by all threads.
struct ChangeableTable {
  // Where an edge's length is kept, in words from the first block. Parallel edges share places.
  struct Link {
    Node low, high;  // Both are the boundary for an edge to it, which no `nearest` counts.
    uint32_t low_place, high_place;
    Steps usual_length, usual_least;  // The second is the least of the parallel edges'.
  };

  NeighborTable<ChangeableBlock> neighbors;  // No two detectors with edges share a block.
  std::vector<Link> links;
  std::vector<Steps> nearest;  // By node: its shortest inner edge.

  explicit ChangeableTable(const Graph& graph);
};

// One thread's lengths. Changing them and putting them back cost as much as the edges changed.
class ShotLengths {
 public:
  using Link = ChangeableTable::Link;

  ShotLengths(const Graph& graph, const ChangeableTable& table);

  NeighborView<ChangeableBlock> view() const {
    return {blocks_.data(), table_.neighbors.first_block.data()};
  }
  Steps of(EdgeId edge) const { return lengths_[edge]; }
  std::span<const EdgeId> changed() const { return {changed_.data(), num_changed_}; }
  bool any_longer() const { return any_longer_; }
  // By detector: no inner edge of it is shorter. Growth borrows entries, and puts them back.
  Steps* nearest() { return nearest_.data(); }

  // Each update must be below its edge's usual length.
  void shorten(std::span<const Update> updates) {
    const Link* links = table_.links.data();
    Steps *lengths = lengths_.data(), *nearest = nearest_.data();
    ChangeableBlock* blocks = blocks_.data();
    EdgeId* changed = changed_.data() + num_changed_;
    for (const auto [edge, length] : updates) {
      const Link link = links[edge];
      *changed = edge;
      changed += lengths[edge] == link.usual_length;
      lengths[edge] = std::min(lengths[edge], length);
      const Steps least = std::min(length_at(blocks, link.low_place), length);
      length_at(blocks, link.low_place) = length_at(blocks, link.high_place) = least;
      nearest[link.low] = std::min(nearest[link.low], length);
      nearest[link.high] = std::min(nearest[link.high], length);
    }
    num_changed_ = changed - changed_.data();
  }

  // An edge takes one length in a shot. A length of kFar removes the edge.
  void set(EdgeId edge, Steps length) {
    const Link& link = table_.links[edge];
    if (length == lengths_[edge]) return;
    changed_[num_changed_++] = edge;
    any_longer_ |= length > link.usual_length;
    lengths_[edge] = length;
    const Steps least = lengths_[first_of_parallel(edge)];
    length_at(blocks_.data(), link.low_place) = length_at(blocks_.data(), link.high_place) = least;
    for (const Node end : {link.low, link.high}) nearest_[end] = std::min(nearest_[end], length);
    if (least == kFar && link.low != graph_.boundary()) remove_lanes(link);
  }

  // As `set`, for edges that have their usual lengths so far. None is removed.
  template <class LengthOf>
  void set_all(std::span<const EdgeId> edges, LengthOf length_of) {
    if (graph_.has_parallel_edges) {
      for (const EdgeId edge : edges) set(edge, length_of(edge));
      return;
    }
    const Link* links = table_.links.data();
    Steps *lengths = lengths_.data(), *nearest = nearest_.data();
    ChangeableBlock* blocks = blocks_.data();
    for (const EdgeId edge : edges) {
      const Link link = links[edge];
      const Steps length = lengths[edge] = length_of(edge);
      length_at(blocks, link.low_place) = length_at(blocks, link.high_place) = length;
      nearest[link.low] = std::min(nearest[link.low], length);
      nearest[link.high] = std::min(nearest[link.high], length);
    }
    std::ranges::copy(edges, changed_.data() + num_changed_);
    num_changed_ += edges.size();
    any_longer_ = true;
  }

  // Undoes any shortening of those of these edges that are `barred` or longer.
  void bar(std::span<const Update> own, Steps barred) {
    for (const auto [edge, length] : own) {
      if (length >= barred) set(edge, length);
    }
  }

  void restore();

  // Of the edges with the same ends as this one, the one that completes first and wins ties.
  EdgeId first_of_parallel(EdgeId edge) const {
    if (!graph_.has_parallel_edges) return edge;
    auto [best, last] = graph_.parallel_edges(edge);
    for (EdgeId other = best + 1; other < last; other++) {
      if (lengths_[other] < lengths_[best]) best = other;
    }
    return best;
  }

 private:
  static Steps& length_at(ChangeableBlock* blocks, uint32_t place) {
    return *reinterpret_cast<Steps*>(reinterpret_cast<char*>(blocks) + sizeof(Steps) * place);
  }

  void remove_lanes(const Link& link);

  const Graph& graph_;
  const ChangeableTable& table_;
  std::vector<ChangeableBlock> blocks_;
  std::vector<Steps> lengths_, nearest_;
  std::vector<EdgeId> changed_;  // An edge can be set, shortened and barred, and so be here thrice.
  size_t num_changed_ = 0;
  std::vector<uint32_t> blocks_with_removals_;
  bool any_longer_ = false;
};

}  // namespace gpudecode
