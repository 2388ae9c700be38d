#include "graph/neighbor_blocks.h"

#include <map>
#include <tuple>

namespace gpudecode {
namespace {

template <class Block>
Block empty_block() {
  Block block{};
  std::fill_n(block.length, kLanes, Block::kNoEdge);
  block.boundary_length = Block::kNoEdge;
  return block;
}

template <class Block>
void fill_lanes(const Graph& graph, Node detector, std::vector<Node>& last_seen_from,
                std::vector<Block>& blocks) {
  size_t at = detector;
  int lane = 0;
  for (const Arc& arc : graph.arcs_of(detector)) {
    if (last_seen_from[arc.to] == detector) continue;
    last_seen_from[arc.to] = detector;
    if (arc.to == graph.boundary()) {
      blocks[detector].boundary_length = arc.length;
      blocks[detector].boundary_label = graph.edges[arc.edge].label;
      continue;
    }
    if (lane == kLanes) {
      blocks[at].more = uint32_t(blocks.size());
      at = blocks.size();
      blocks.push_back(empty_block<Block>());
      lane = 0;
    }
    blocks[at].offset[lane] = int32_t(arc.to - detector);
    blocks[at].length[lane] = arc.length;
    blocks[at].used_lanes |= 1 << lane;
    for (auto [edge, last] = graph.parallel_edges(arc.edge); edge < last; edge++) {
      blocks[at].flags |= (graph.flip_mask(edge) != 0) << lane;
    }
    lane++;
  }
}

template <class Block>
void set_shortcut_limits(Node detector, std::vector<Block>& blocks) {
  Block& block = blocks[detector];
  // Nothing outside the first block's lanes is nearer than this.
  Steps horizon = block.more ? Steps(blocks[block.more].length[0]) : Block::kNoEdge;
  for (int lane = 0; block.used_lanes >> lane & 1; lane++) {
    const Block& neighbor = blocks[block.neighbor(detector, lane)];
    horizon = std::min<Steps>(horizon, block.length[lane] + neighbor.length[0]);
  }
  block.pair_limit = std::min<Steps>(horizon, 2 * block.boundary_length);
  if (2 * block.boundary_length < horizon) block.flags |= Block::kLoneEventExits;
}

template <class Block>
LaneRules<Block> rules_of(const Block& block) {
  LaneRules<Block> rules{};
  for (int lane = 0; lane < kLanes; lane++) {
    LaneRule<Block>& rule = rules[lane];
    rule.offset_mask = -1;
    rule.radius = block.length[lane] / 2;
    rule.rivals = (block.length[lane] >= block.pair_limit) << lane;
    for (int other = lane + 1; other < kLanes; other++) {
      rule.rivals |= (block.length[other] == block.length[lane]) << other;
    }
    rule.lane = uint8_t(lane);
    rule.may_flip = block.flags >> lane & 1 && block.offset[lane] < 0;
  }
  rules[kLanes].radius = block.boundary_length;
  rules[kLanes].rivals = !(block.flags & Block::kLoneEventExits) << kLanes;
  return rules;
}

struct BlockOrder {
  template <class Block>
  bool operator()(const Block& a, const Block& b) const {
    for (int lane = 0; lane < kLanes; lane++) {
      if (a.offset[lane] != b.offset[lane]) return a.offset[lane] < b.offset[lane];
      if (a.length[lane] != b.length[lane]) return a.length[lane] < b.length[lane];
    }
    const auto rest = [](const Block& block) {
      return std::tie(block.boundary_length, block.pair_limit, block.used_lanes, block.flags,
                      block.more, block.boundary_label);
    };
    return rest(a) < rest(b);
  }
};

// Block `v` of `unshared` is the first of detector `v`, and those that continue them follow.
template <class Block>
NeighborTable<Block> share_blocks(std::vector<Block>& unshared, Node num_detectors) {
  NeighborTable<Block> table;
  table.blocks.push_back(empty_block<Block>());  // So that no block is continued by block 0.
  std::map<Block, uint32_t, BlockOrder> place_of;
  std::vector<uint32_t> places(unshared.size());
  // Backwards, so that a block's continuation has its place first.
  for (size_t at = unshared.size(); at-- > 0;) {
    Block& block = unshared[at];
    if (block.more) block.more = places[block.more];
    const auto [entry, is_new] = place_of.try_emplace(block, uint32_t(table.blocks.size()));
    if (is_new) table.blocks.push_back(block);
    places[at] = entry->second;
  }
  table.first_block.assign(places.begin(), places.begin() + num_detectors);
  return table;
}

}  // namespace

bool fits_narrow_blocks(const Graph& graph) {
  return graph.longest_edge < NarrowBlock::kNoEdge &&
         std::all_of(
             graph.edges.begin(), graph.edges.end(),
             [](const Edge& edge) { return edge.low < 0 || edge.high - edge.low <= INT16_MAX; });
}

template <class Block>
NeighborTable<Block> make_neighbor_table(const Graph& graph) {
  std::vector<Block> blocks(graph.num_detectors, empty_block<Block>());
  std::vector<Node> last_seen_from(size_t{graph.num_detectors} + 1, kNoNode);
  for (Node node = 0; node < graph.num_detectors; node++) {
    fill_lanes(graph, node, last_seen_from, blocks);
  }
  for (Node node = 0; node < graph.num_detectors; node++) set_shortcut_limits(node, blocks);
  NeighborTable<Block> table = share_blocks(blocks, graph.num_detectors);
  if (Block::kSorted) {
    std::map<LaneRules<Block>, uint32_t> place_of;
    for (const Block& block : table.blocks) {
      const auto [entry, is_new] = place_of.try_emplace(rules_of(block), uint32_t(place_of.size()));
      if (is_new) table.rules.push_back(entry->first);
      table.rules_of_block.push_back(entry->second);
    }
  }
  return table;
}

template NeighborTable<NarrowBlock> make_neighbor_table(const Graph&);
template NeighborTable<WideBlock> make_neighbor_table(const Graph&);
template NeighborTable<ChangeableBlock> make_neighbor_table(const Graph&);

}  // namespace gpudecode
