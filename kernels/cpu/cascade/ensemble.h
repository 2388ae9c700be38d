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
        is_listed_(tables.graph.edges.size()),
        is_used_(is_listed_.size()) {
    for (const Edge& edge : tables.graph.edges) {
      updated_.push_back(edge.length);
      side_of_edge_.push_back(tables.side_of_detector[edge.high]);
    }
    heralded_ = updated_;
  }

  void start(std::span<const Node> scanned) {
    const Graph& graph = tables_.graph;
    for (Side& side : sides_) {
      for (const EdgeId edge : side.disturbed) {
        is_listed_[edge] = false;
        updated_[edge] = heralded_[edge] = graph.edges[edge].length;
      }
      side.disturbed.clear();
      side.events.clear();
      side.correction.clear();
    }
    for (const uint32_t herald : fired_.heralds) {
      for (const Update update : tables_.herald_updates[herald]) {
        const Fault fault = tables_.fault_of_edge[update.edge];
        weights_[fault] = tables_.faults.weights[fault];
      }
    }
    found_.clear();
    for (const Node event : reweighting_ ? fired_.hear(*reweighting_, scanned) : scanned) {
      if (!graph.decodes(event)) continue;
      Side& side = sides_[tables_.side_of_detector[event]];
      side.events.push_back(event);
      for (const Arc& arc : graph.arcs_of(event)) disturb(side, arc.edge);
    }
    for (const uint32_t herald : fired_.heralds) {
      for (const auto [edge, length] : tables_.herald_updates[herald]) {
        disturb(sides_[side_of_edge_[edge]], edge);
        updated_[edge] = heralded_[edge] = std::min(heralded_[edge], length);
        Steps& weight = weights_[tables_.fault_of_edge[edge]];
        weight = std::min(weight, length);
      }
    }
    for (Side& side : sides_) side.num_always_disturbed = side.disturbed.size();
  }

  // Pass 0 is plain, and pass 1 is correlated. The rest have noise too.
  void run_pass(uint32_t pass, bool settles_isolated) {
    const uint8_t own = tables_.has_two_sides ? pass % 2 : 0;
    Side& side = sides_[own];
    for (const EdgeId edge : std::span(side.disturbed).subspan(side.num_always_disturbed))
      is_listed_[edge] = false;
    side.disturbed.resize(side.num_always_disturbed);
    for (const Side& first_choice : sides_) {
      for (const EdgeId edge : first_choice.correction) {
        if (heralded_[edge] < tables_.graph.edges[edge].length) continue;
        for (const auto [partner, length] : tables_.partners[edge]) {
          if (side_of_edge_[partner] != own) continue;
          disturb(side, partner);
          updated_[partner] = std::min(updated_[partner], length);
        }
      }
    }
    lengths_.restore();
    for (const EdgeId edge : side.disturbed) {
      const Steps length = std::exchange(updated_[edge], heralded_[edge]);
      lengths_.set(edge, std::max(2, length + rules::noise_of(edge, pass, tables_.schedule.noise)));
    }
    growth_.run(side.events, settles_isolated, true);
    const std::span<const EdgeId> correction = growth_.find_correction();
    side.correction.assign(correction.begin(), correction.end());
    if (pass == 0 && tables_.has_two_sides) return;
    lift();
    found_.add(lifted_);
  }

  Explanations& found() { return found_; }
  std::span<const uint32_t> flipped_observables() const { return fired_.flipped_observables; }

 private:
  struct Side {
    std::vector<Node> events;
    // Noise goes only to the edges of events, of heralds and of updates. Few paths use any other.
    std::vector<EdgeId> disturbed;
    size_t num_always_disturbed = 0;
    std::vector<EdgeId> correction;
  };

  void disturb(Side& side, EdgeId edge) {
    if (!std::exchange(is_listed_[edge], true)) side.disturbed.push_back(edge);
  }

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
  std::vector<Steps> weights_;  // By fault, with this shot's heralds.
  Explanations found_;
  FiredHeralds fired_;
  Side sides_[2];
  std::vector<uint8_t> side_of_edge_;
  std::vector<uint8_t> is_listed_, is_used_;  // By edge.
  std::vector<Steps> heralded_, updated_;     // By edge.
  std::vector<EdgeId> correction_;
  std::vector<Saving> savings_;
  std::vector<Fault> lifted_;
};

}  // namespace gpudecode
