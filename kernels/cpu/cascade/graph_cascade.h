#pragma once

#include <deque>
#include <numeric>

#include "cascade/edge_beliefs.h"
#include "cascade/exact_search.h"
#include "run/engine.h"

namespace gpudecode {

// model/graph/cascade.py says what each is for.
struct StageSchedule {
  Steps plain_bound;
  int32_t sifts_whole_shots, skips_second_stage;
  Steps correlated_bound, doubt_bound, margin_bound;
  int32_t belief_turns, units_per_step, steps_per_unit;
  Steps belief_bound;
  int32_t most_passes, passes_per_event, searches_exactly;
  Steps noise, sure_gap, margin_per_pass, doubtful_gap;
};

// A fault that flips two edges, listed under the first.
struct EdgePair {
  EdgeId other;
  Fault fault;
};

// An edge's place in the engine's graph, in that of its first pass, and in the third stage's, or
// -1.
struct EdgePlaces {
  int32_t decoded, first, own;
};

// A range of layers. model/graph/tiles.py explains both.
struct Tile {
  int32_t low, high;
};

// Made when the first shot needs it, by whichever thread that is.
template <class Value>
class Lazy {
 public:
  template <class... Arguments>
  const Value& get(const Arguments&... arguments) const {
    std::call_once(is_made_, [&] { value_.emplace(arguments...); });
    return *value_;
  }

 private:
  mutable std::once_flag is_made_;
  mutable std::optional<Value> value_;
};

// The tables of the cascade for a graph-like model. docs/cascade.md has the method.
struct GraphCascade final : Cascade {
  StageSchedule schedule;
  Graph graph;  // For the third stage: the observed components, and those correlated with them.
  std::vector<int32_t> decoded_edge;      // By edge: the same in the engine's graph, or -1.
  std::vector<uint8_t> side_of_detector;  // 0 or 1. Passes take the sides in turn.
  Lists<Update> partners, herald_updates;
  FaultTable faults;
  std::vector<Fault> fault_of_edge;
  Lists<EdgePair> pairs;  // By edge.
  Lists<EdgeId> edges_of_fault;
  std::vector<EdgePlaces> places;  // By edge of the model, as a shot's priors number them.
  std::vector<int32_t> layer_of_detector;
  std::vector<Tile> tiles;  // One, unless the model is long or falls apart.

  // Filled by `index`.
  bool has_two_sides = false;
  std::vector<Node> by_layer;  // The graph's detectors.

  void index() {
    graph.index();
    has_two_sides = std::ranges::count(side_of_detector, 1) > 0;
    for (Node detector = 0; detector < graph.num_detectors; detector++) {
      if (graph.decodes(detector)) by_layer.push_back(detector);
    }
    std::ranges::stable_sort(by_layer, {}, [&](Node node) { return layer_of_detector[node]; });
    belief_graphs_.resize(tiles.size() + 1);
  }

  std::span<const Node> detectors_in(Tile tile) const {
    const auto layer_of = [&](Node node) { return layer_of_detector[node]; };
    return {std::ranges::lower_bound(by_layer, tile.low, {}, layer_of),
            std::ranges::lower_bound(by_layer, tile.high, {}, layer_of)};
  }

  // The first and the last layer that an edge touches.
  std::pair<int32_t, int32_t> layers_of(const Edge& edge) const {
    return std::minmax(
        {layer_of_detector[edge.low < 0 ? edge.high : edge.low], layer_of_detector[edge.high]});
  }

  bool lies_in(const Edge& edge, Tile tile) const {
    const auto [first, last] = layers_of(edge);
    return tile.low <= first && last < tile.high;
  }

  // Of the fault that flips just this edge. A shot's own length moves it as far, or to that length
  // if it is short enough to mean that the edge's chance is its own.
  Steps weight_alone(Update own) const {
    const Steps usual = graph.edges[own.edge].length;
    if (own.length < rules::explained_below(usual)) return own.length;
    return std::max(1, faults.weights[fault_of_edge[own.edge]] + own.length - usual);
  }

  std::unique_ptr<Worker> make_worker(GraphEngine& engine) const override;
  bool fills_lanes() const override { return schedule.belief_turns > 0 || tiles.size() > 1; }
  const ChangeableTable& changeable() const { return changeable_.get(graph); }
  const BeliefGraph& belief_graph(std::optional<size_t> tile) const {
    const Tile whole{0, tiles.back().high};
    return belief_graphs_[tile.value_or(tiles.size())].get(*this, tile ? tiles[*tile] : whole);
  }
  const FaultIndex& fault_index() const { return fault_index_.get(faults, graph.num_detectors); }
  const NeighborTable<WideBlock>& blocks() const { return blocks_.get(graph).table; }

 private:
  struct Blocks {
    NeighborTable<WideBlock> table;
    explicit Blocks(const Graph& graph) : table(make_neighbor_table<WideBlock>(graph)) {}
  };

  Lazy<ChangeableTable> changeable_;
  std::deque<Lazy<BeliefGraph>> belief_graphs_;
  Lazy<FaultIndex> fault_index_;
  Lazy<Blocks> blocks_;
};

}  // namespace gpudecode
