#pragma once

#include "cascade/stages.h"

namespace gpudecode {

// Spends effort by place. A shot starts with the correction of plain Union-Find. Then, for one tile
// after another, the edges of it that lie in the tile give the events of a case. If the case is in
// doubt, what the later stages make of it replaces those edges, and the rest stay as they are.
class TiledShots {
 public:
  TiledShots(const GraphCascade& tables, const Graph& decoded, Stages& stages)
      : tables_(tables),
        graph_(tables.graph),
        decoded_(decoded),
        stages_(stages),
        growth_(graph_, tables.blocks().view()),
        own_edge_(decoded.edges.size()),
        wanted_(tables.tiles.size(), std::vector<uint8_t>(graph_.num_observables)),
        case_(graph_.num_observables) {
    for (EdgeId edge = 0; edge < graph_.edges.size(); edge++) {
      if (tables.decoded_edge[edge] >= 0) own_edge_[tables.decoded_edge[edge]] = edge;
    }
    for (size_t tile = 0; tile < wanted_.size(); tile++) {
      for (const Node detector : tables.detectors_in(tables.tiles[tile])) {
        for (const Arc& arc : graph_.arcs_of(detector)) {
          for (const uint32_t k : graph_.labels[graph_.edges[arc.edge].label]) wanted_[tile][k] = 1;
        }
      }
    }
    for (const Edge& edge : decoded.edges) {  // An error with no detector is everywhere.
      if (edge.high >= 0) break;
      for (const uint32_t k : decoded.labels[edge.label]) wanted_[0][k] = 1;
    }
  }

  // Returns false if the shot has no correction. Otherwise it is done by `finish`.
  bool take(const Errand& errand, size_t row, std::span<const Node> events) {
    if (!growth_.run(events, errand.request.uses.isolated_events, true)) return false;
    if (count_ == shots_.size()) shots_.push_back({Case(graph_.num_observables), {}, 0, {}});
    Shot& shot = shots_[count_++];
    const auto is_decoded = [&](Node event) { return decoded_.decodes(event); };
    shot.whole.row = row;
    shot.whole.stage = 1;
    shot.whole.evidence = {rules::kEasy, int(std::ranges::count_if(events, is_decoded))};
    shot.whole.correction.clear();
    std::ranges::fill(shot.whole.gaps, kFar);
    list_by_tile(growth_.find_correction(), shot.ahead);
    shot.next = 0;
    shot.at_hand.clear();
    return true;
  }

  // A tile is taken for all the shots at once, which keeps it in the cache and fills the lanes.
  void finish(const Errand& errand) {
    const std::span<Shot> shots(shots_.data(), std::exchange(count_, 0));
    Errand own{errand.request, errand.checkpoint, errand.wants_gaps, true,
               [&](const Case& one) { merge(one); }};
    for (size_t tile = 0; !shots.empty() && tile < tables_.tiles.size(); tile++) {
      own.tile = tile;
      errand.checkpoint();
      own.wanted_gaps = wanted_[tile].data();
      tile_ = tables_.tiles[tile];
      for (size_t row = 0; row < shots.size(); row++) {
        move_on(shots[row]);
        case_.row = row;
        case_.take_priors({}, {});
        const bool has_first_stage = tables_.schedule.plain_bound >= 0;
        const double* gaps = has_first_stage ? stages_.run_first(own, case_, false) : nullptr;
        if (!gaps || stages_.least_first_gap(own, gaps) < kFar) stages_.go_on(own, case_, gaps);
      }
      stages_.finish(own);
    }
    for (Shot& shot : shots) errand.done(concluded(shot, errand.wants_corrections));
  }

 private:
  struct Placed {
    EdgeId edge;
    int32_t first_layer, last_layer;
  };
  struct Shot {
    Case whole;                 // Its correction has the edges that no later tile holds.
    std::vector<Placed> ahead;  // Those that no tile has held yet, by their last layer.
    size_t next;
    std::vector<Placed> at_hand;
  };

  Placed placed(EdgeId edge) const {
    const auto [first, last] = tables_.layers_of(graph_.edges[edge]);
    return {edge, first, last};
  }

  bool is_in_tile(const Placed& edge) const {
    return tile_.low <= edge.first_layer && edge.last_layer < tile_.high;
  }

  void list_by_tile(std::span<const EdgeId> correction, std::vector<Placed>& ahead) {
    unsorted_.clear();
    starts_.assign(tables_.tiles.back().high + 1, 0);
    for (const EdgeId edge : correction)
      starts_[unsorted_.emplace_back(placed(edge)).last_layer + 1]++;
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    ahead.resize(unsorted_.size());
    for (const Placed& edge : unsorted_) ahead[starts_[edge.last_layer]++] = edge;
  }

  // Also gives `case_` the tile's events.
  void move_on(Shot& shot) {
    std::erase_if(shot.at_hand, [&](const Placed& edge) {
      if (edge.first_layer < tile_.low) shot.whole.correction.push_back(edge.edge);
      return edge.first_layer < tile_.low;
    });
    for (; shot.next < shot.ahead.size() && shot.ahead[shot.next].last_layer < tile_.high;)
      shot.at_hand.push_back(shot.ahead[shot.next++]);
    case_.events.clear();
    for (const Placed& edge : shot.at_hand) {
      if (!is_in_tile(edge)) continue;
      const Edge& ends = graph_.edges[edge.edge];
      if (ends.low >= 0) case_.events.push_back(ends.low);
      case_.events.push_back(ends.high);
    }
    cancel_repeats(case_.events);
  }

  void merge(const Case& one) {
    Shot& shot = shots_[one.row];
    std::erase_if(shot.at_hand, [&](const Placed& edge) {
      return is_in_tile(edge) && tables_.decoded_edge[edge.edge] >= 0;
    });
    for (const EdgeId edge : one.correction) shot.at_hand.push_back(placed(own_edge_[edge]));
    Case& whole = shot.whole;
    whole.stage = std::max(whole.stage, one.stage);
    whole.evidence.doubt = std::max(whole.evidence.doubt, one.evidence.doubt);
    for (size_t k = 0; k < whole.gaps.size(); k++)
      whole.gaps[k] = std::min(whole.gaps[k], one.gaps[k]);
  }

  const Case& concluded(Shot& shot, bool wants_correction) {
    Case& whole = shot.whole;
    if (whole.evidence.doubt == rules::kEasy) whole.evidence.size = 0;
    for (const Placed& edge : shot.at_hand) whole.correction.push_back(edge.edge);
    whole.prediction = decoded_.flipped_observables;
    for (const EdgeId edge : whole.correction) {
      for (const uint32_t k : graph_.labels[graph_.edges[edge].label]) whole.prediction[k] ^= 1;
    }
    if (!wants_correction) return whole;
    std::erase_if(whole.correction, [&](EdgeId edge) { return tables_.decoded_edge[edge] < 0; });
    for (EdgeId& edge : whole.correction) edge = tables_.decoded_edge[edge];
    cancel_repeats(whole.correction);
    return whole;
  }

  const GraphCascade& tables_;
  const Graph &graph_, &decoded_;
  Stages& stages_;
  Growth<WideBlock> growth_;
  std::vector<EdgeId> own_edge_;              // By edge of the engine's graph.
  std::vector<std::vector<uint8_t>> wanted_;  // By tile: the observables that it can flip.
  std::vector<Shot> shots_;
  size_t count_ = 0;
  Tile tile_;
  Case case_;
  std::vector<Placed> unsorted_;
  std::vector<uint32_t> starts_;
};

}  // namespace gpudecode
