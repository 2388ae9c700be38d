#include "graph/shot_lengths.h"

#include <cstddef>

namespace gpudecode {
namespace {

constexpr uint32_t kBlockWords = sizeof(ChangeableBlock) / sizeof(Steps);
constexpr uint32_t kLengthsWord = offsetof(ChangeableBlock, length) / sizeof(Steps);
constexpr uint32_t kBoundaryWord = offsetof(ChangeableBlock, boundary_length) / sizeof(Steps);

NeighborTable<ChangeableBlock> unshared_table(const Graph& graph) {
  const auto shared = make_neighbor_table<ChangeableBlock>(graph);
  NeighborTable<ChangeableBlock> table;
  table.blocks.push_back(shared.blocks[0]);
  for (Node detector = 0; detector < graph.num_detectors; detector++) {
    const bool has_edges = !graph.arcs_of(detector).empty();
    table.first_block.push_back(has_edges ? uint32_t(table.blocks.size()) : 0);
    for (uint32_t at = has_edges ? shared.first_block[detector] : 0; at;
         at = shared.blocks[at].more) {
      ChangeableBlock& block = table.blocks.emplace_back(shared.blocks[at]);
      if (block.more) block.more = uint32_t(table.blocks.size());
    }
  }
  return table;
}

}  // namespace

ChangeableTable::ChangeableTable(const Graph& graph)
    : neighbors(unshared_table(graph)), nearest(size_t{graph.num_detectors} + 1) {
  const Node boundary = graph.boundary();
  // Edges with no ends keep their lengths in a word that nothing reads.
  constexpr uint32_t kUnread = offsetof(ChangeableBlock, pair_limit) / sizeof(Steps);
  for (const Edge& edge : graph.edges) {
    const bool is_inner = edge.low >= 0;
    links.push_back({is_inner ? Node(edge.low) : boundary, is_inner ? Node(edge.high) : boundary,
                     kUnread, kUnread, edge.length, edge.length});
  }
  const auto view = neighbors.view();
  std::vector<uint32_t> lane_to(graph.num_detectors);
  for (Node detector = 0; detector < graph.num_detectors; detector++) {
    nearest[detector] = view[detector].length[0];
    const uint32_t first = neighbors.first_block[detector];
    uint32_t count = 0;
    for_each_within(view, detector, kFar, [&](Node to, Steps) { lane_to[to] = count++; });
    for (const Arc& arc : graph.arcs_of(detector)) {
      Link& link = links[arc.edge];
      if (arc.to == boundary) {
        link.low_place = link.high_place = first * kBlockWords + kBoundaryWord;
        link.usual_least = view[detector].boundary_length;
        continue;
      }
      const uint32_t block = first + lane_to[arc.to] / kLanes, lane = lane_to[arc.to] % kLanes;
      (arc.to > detector ? link.low_place : link.high_place) =
          block * kBlockWords + kLengthsWord + lane;
      link.usual_least = neighbors.blocks[block].length[lane];
    }
  }
}

ShotLengths::ShotLengths(const Graph& graph, const ChangeableTable& table)
    : graph_(graph),
      table_(table),
      blocks_(table.neighbors.blocks),
      nearest_(table.nearest),
      changed_(3 * graph.edges.size() + 1) {
  for (const Edge& edge : graph.edges) lengths_.push_back(edge.length);
}

void ShotLengths::restore() {
  const Link* links = table_.links.data();
  const Steps* usual_nearest = table_.nearest.data();
  Steps *lengths = lengths_.data(), *nearest = nearest_.data();
  ChangeableBlock* blocks = blocks_.data();
  for (const EdgeId edge : changed()) {
    const Link link = links[edge];
    lengths[edge] = link.usual_length;
    length_at(blocks, link.low_place) = length_at(blocks, link.high_place) = link.usual_least;
    nearest[link.low] = usual_nearest[link.low];
    nearest[link.high] = usual_nearest[link.high];
  }
  for (const uint32_t block : blocks_with_removals_) {
    blocks[block].used_lanes = table_.neighbors.blocks[block].used_lanes;
  }
  blocks_with_removals_.clear();
  num_changed_ = 0;
  any_longer_ = false;
}

void ShotLengths::remove_lanes(const Link& link) {
  for (const uint32_t place : {link.low_place, link.high_place}) {
    blocks_[place / kBlockWords].used_lanes &=
        uint16_t(~(1 << (place % kBlockWords - kLengthsWord)));
    blocks_with_removals_.push_back(place / kBlockWords);
  }
}

}  // namespace gpudecode
