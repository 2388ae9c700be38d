#pragma once

#include "cascade/graph_cascade.h"
#include "growth/growth.h"
#include "reweighting/fired_heralds.h"

namespace gpudecode {

// Union-Find passes over one shot on disturbed lengths, each lifted to faults and merged.
class Ensemble {
 public:
  Ensemble(const GraphCascade& tables, const Reweighting* reweighting)
      : tables_(tables),
        reweighting_(reweighting),
        lengths_(tables.graph, tables.changeable()),
        growth_(tables.graph, lengths_.view(), &lengths_),
        weights_(tables.faults.weights),
        found_(tables.faults, weights_.data(), tables.graph.num_detectors),
        exact_(tables.faults, tables.fault_index()),
        is_used_(tables.graph.edges.size()) {
    for (Side& side : sides_) side.disturbed.resize(is_used_.size());
    for (const Edge& edge : tables.graph.edges) {
      updated_.push_back(edge.length);
      side_of_edge_.push_back(tables.side_of_detector[edge.high]);
    }
    heralded_ = updated_;
  }

  // `believed` are the lengths that beliefs have shortened, those of side 0 first.
  void start(std::span<const Node> scanned, std::span<const Update> believed,
             std::span<const Update> own_lengths, Steps barred) {
    barred_ = own_lengths.empty() ? kFar : barred, has_own_ = !own_lengths.empty();
    const auto is_first = [&](Update update) { return side_of_edge_[update.edge] == 0; };
    sides_[0].believed = {believed.begin(), std::ranges::partition_point(believed, is_first)};
    sides_[1].believed = believed.subspan(sides_[0].believed.size());
    const Graph& graph = tables_.graph;
    for (Side& side : sides_) {
      for (const EdgeId edge : side.disturbed.listed()) {
        updated_[edge] = heralded_[edge] = graph.edges[edge].length;
      }
      side.disturbed.keep_first(0);
      side.events.clear();
      side.correction.clear();
    }
    for (const Fault fault : reweighed_) weights_[fault] = tables_.faults.weights[fault];
    reweighed_.clear();
    found_.clear();
    for (const Update own : own_lengths) {
      sides_[side_of_edge_[own.edge]].disturbed.add(own.edge);
      updated_[own.edge] = heralded_[own.edge] = own.length;
      weights_[reweighed_.emplace_back(tables_.fault_of_edge[own.edge])] =
          tables_.weight_alone(own);
    }
    for (const Node event : reweighting_ ? fired_.hear(*reweighting_, scanned) : scanned) {
      if (!graph.decodes(event)) continue;
      Side& side = sides_[tables_.side_of_detector[event]];
      side.events.push_back(event);
      for (const Arc& arc : graph.arcs_of(event)) side.disturbed.add(arc.edge);
    }
    for (const uint32_t herald : fired_.heralds) {
      for (const auto [edge, length] : tables_.herald_updates[herald]) {
        sides_[side_of_edge_[edge]].disturbed.add(edge);
        updated_[edge] = heralded_[edge] = std::min(heralded_[edge], length);
        Steps& weight = weights_[reweighed_.emplace_back(tables_.fault_of_edge[edge])];
        weight = std::min(weight, length);
      }
    }
    for (Side& side : sides_) side.num_always_disturbed = side.disturbed.listed().size();
  }

  // A pass takes its lengths from the latest corrections, or half the time from beliefs.
  void run_pass(uint32_t pass, bool settles_isolated) {
    const uint8_t own = tables_.has_two_sides ? pass % 2 : 0;
    Side& side = sides_[own];
    side.disturbed.keep_first(side.num_always_disturbed);
    const bool is_believed = tables_.schedule.belief_turns > 0 && pass % 4 < 2;
    for (const auto [edge, length] : is_believed ? side.believed : std::span<const Update>()) {
      side.disturbed.add(edge);
      updated_[edge] = std::min(updated_[edge], length);
    }
    for (const Side& first_choice : sides_) {
      if (is_believed) break;
      for (const EdgeId edge : first_choice.correction) {
        const Steps usual = tables_.graph.edges[edge].length;
        if (heralded_[edge] < (has_own_ ? rules::explained_below(usual) : usual)) continue;
        for (const auto [partner, length] : tables_.partners[edge]) {
          if (side_of_edge_[partner] != own) continue;
          side.disturbed.add(partner);
          updated_[partner] = std::min(updated_[partner], length);
        }
      }
    }
    lengths_.restore();
    const Steps noise = tables_.schedule.noise, barred = barred_;
    lengths_.set_all(side.disturbed.listed(),
                     [&, updated = updated_.data(), heralded = heralded_.data()](EdgeId edge) {
                       const Steps shortest = std::exchange(updated[edge], heralded[edge]);
                       const Steps length = heralded[edge] < barred ? shortest : heralded[edge];
                       return std::max(2, length + rules::noise_of(edge, pass, noise));
                     });
    growth_.run(side.events, settles_isolated, true);
    const std::span<const EdgeId> correction = growth_.find_correction();
    side.correction.assign(correction.begin(), correction.end());
    if (pass == 0 && tables_.has_two_sides) return;
    lift();
    found_.add(lifted_);
  }

  // Disturbed passes can all miss an explanation that is lighter by far.
  void search_exactly() {
    const auto &low = sides_[0].events, &high = sides_[1].events;
    events_.clear();
    std::ranges::merge(low, high, std::back_inserter(events_));
    const std::span<const Fault> lighter = exact_.find(events_, found_.best().weight);
    if (!lighter.empty()) found_.add(lighter);
  }

  Explanations& found() { return found_; }
  std::span<const uint32_t> flipped_observables() const { return fired_.flipped_observables; }

 private:
  // Whether an edge is new to it is hard to predict, so it adds without a branch.
  class EdgeSet {
   public:
    void resize(size_t num_edges) { edges_.resize(num_edges + 1), is_absent_.resize(num_edges, 1); }
    std::span<const EdgeId> listed() const { return {edges_.data(), size_}; }
    void add(EdgeId edge) { edges_[size_] = edge, size_ += std::exchange(is_absent_[edge], 0); }
    void keep_first(size_t count) {
      for (const EdgeId edge : listed().subspan(count)) is_absent_[edge] = 1;
      size_ = count;
    }

   private:
    std::vector<EdgeId> edges_;
    std::vector<uint16_t> is_absent_;  // Not bytes, which could alias anything.
    size_t size_ = 0;
  };

  struct Side {
    std::vector<Node> events;
    // Noise goes only to the edges of events, of heralds and of updates. Few paths use any other.
    EdgeSet disturbed;
    size_t num_always_disturbed = 0;
    std::vector<EdgeId> correction;
    std::span<const Update> believed;
  };

  // Pairs the edges that one fault flips together, the largest saving first.
  void lift() {
    const auto weight_of = [&](EdgeId edge) { return weights_[tables_.fault_of_edge[edge]]; };
    correction_ = sides_[0].correction;
    correction_.insert(correction_.end(), sides_[1].correction.begin(), sides_[1].correction.end());
    for (const EdgeId edge : correction_) is_used_[edge] = true;
    savings_.clear();
    for (const EdgeId edge : correction_) {
      for (const auto [other, fault] : tables_.pairs[edge]) {
        if (!is_used_[other]) continue;
        const Steps cost = weights_[fault] - weight_of(edge) - weight_of(other);
        if (cost < 0) savings_.push_back({cost, edge, other, fault});
      }
    }
    std::ranges::sort(savings_);
    lifted_.clear();
    for (const auto [cost, edge, other, fault] : savings_) {
      if (!is_used_[edge] || !is_used_[other]) continue;
      is_used_[edge] = is_used_[other] = false;
      lifted_.push_back(fault);
    }
    for (const EdgeId edge : correction_) {
      if (std::exchange(is_used_[edge], false)) lifted_.push_back(tables_.fault_of_edge[edge]);
    }
    cancel_repeats(lifted_);
  }

  struct Saving {
    Steps cost;
    EdgeId edge, other;
    Fault fault;
    auto operator<=>(const Saving&) const = default;
  };

  const GraphCascade& tables_;
  const Reweighting* const reweighting_;
  ShotLengths lengths_;
  Growth<ChangeableBlock> growth_;
  std::vector<Steps> weights_;  // By fault, with this shot's priors and heralds.
  Explanations found_;
  ExactSearch exact_;
  std::vector<Node> events_;
  std::vector<Fault> reweighed_;
  Steps barred_ = kFar;
  bool has_own_ = false;
  FiredHeralds fired_;
  Side sides_[2];
  std::vector<uint8_t> side_of_edge_;
  std::vector<uint8_t> is_used_;           // By edge.
  std::vector<Steps> heralded_, updated_;  // By edge.
  std::vector<EdgeId> correction_;
  std::vector<Saving> savings_;
  std::vector<Fault> lifted_;
};

}  // namespace gpudecode
