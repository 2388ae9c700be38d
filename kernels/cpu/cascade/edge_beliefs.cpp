#include "cascade/edge_beliefs.h"

#include "cascade/graph_cascade.h"

namespace gpudecode {
namespace {

// The weight of either of two errors: -log(exp(-a) + exp(-b)).
template <class Lanes>
GPUDECODE_INLINE Lanes either(const Lanes& a, const Lanes& b) {
  const Lanes least = lesser(a, b), most = greater(a, b);
  const Lanes reach = least + Lanes::filled(rules::kSoftReach);
  const Lanes near = reach - lesser(reach, most);
  return least - ((near * near + Lanes::filled(256)) >> 9);
}

template <class Lanes>
GPUDECODE_INLINE Lanes chosen(const Lanes& mask, const Lanes& if_set, const Lanes& otherwise) {
  return otherwise ^ (mask & (if_set ^ otherwise));
}

template <class Lanes>
GPUDECODE_INLINE Lanes not_negative(const Lanes& a) {
  return greater(a, Lanes{});
}

template <class Lanes>
GPUDECODE_INLINE Lanes magnitude(const Lanes& a) {
  return greater(a, Lanes{} - a);
}

// The place of an item among one side's, or `last` if it is not there.
uint32_t place_among(const std::vector<uint32_t>& items, const uint32_t* first, int side,
                     uint32_t item) {
  const auto begin = items.begin() + first[side], end = items.begin() + first[side + 1];
  const auto found = std::lower_bound(begin, end, item);
  return uint32_t((found < end && *found == item ? found : items.end()) - items.begin());
}

}  // namespace

BeliefGraph::BeliefGraph(const GraphCascade& cascade, const Tile& range) {
  const Graph& graph = cascade.graph;
  for (int side = 0; side <= 2; side++) {
    first_check[side] = uint32_t(detectors.size());
    first_edge[side] = uint32_t(edges.size());
    for (const Node detector : cascade.detectors_in(range)) {
      if (cascade.side_of_detector[detector] != side) continue;
      detectors.push_back(detector);
      for (const Arc& arc : graph.arcs_of(detector)) {
        const Edge& edge = graph.edges[arc.edge];
        if (Node(edge.high) == detector && cascade.lies_in(edge, range)) edges.push_back(arc.edge);
      }
    }
    std::sort(detectors.begin() + first_check[side], detectors.end());
    std::sort(edges.begin() + first_edge[side], edges.end());
  }
  if (!detectors.empty()) {
    least_detector = std::ranges::min(detectors);
    check_of_detector.resize(std::ranges::max(detectors) + 1 - least_detector);
  }
  for (uint32_t at = 0; at < detectors.size(); at++)
    check_of_detector[detectors[at] - least_detector] = at;
  const auto belief = [&](Steps weight) {
    return twice_over(rules::edge_belief_of(weight, cascade.schedule.units_per_step));
  };
  std::vector<std::vector<uint32_t>> ends_of(detectors.size());
  std::vector<std::vector<Partner>> partners_of(edges.size());
  std::vector<uint32_t> order(edges.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](uint32_t at) { return edges[at]; });
  weights.resize(edges.size());
  for (const uint32_t at : order) {
    const Edge& edge = graph.edges[edges[at]];
    weights[at] = {belief(cascade.faults.weights[cascade.fault_of_edge[edges[at]]]),
                   belief(edge.length)};
    if (edge.low >= 0) ends_of[check_of_detector[edge.low - least_detector]].push_back(2 * at);
    ends_of[check_of_detector[edge.high - least_detector]].push_back(2 * at + 1);
    for (const auto [partner, fault] : cascade.pairs[edges[at]]) {
      const uint32_t other = place_among(
          edges, first_edge, cascade.side_of_detector[graph.edges[partner].high], partner);
      if (other == edges.size()) continue;
      const int32_t weight = belief(cascade.faults.weights[fault]);
      const int here = int(partners_of[at].size()), there = int(partners_of[other].size());
      partners_of[at].push_back({other, weight, twice_over(there)});
      partners_of[other].push_back({at, weight, twice_over(here)});
    }
  }
  ends = flattened(ends_of);
  partners = flattened(partners_of);
}

template <int kVectors>
void EdgeBeliefs<kVectors>::start(const BeliefGraph& graph) {
  graph_ = &graph;
  fired_.assign(graph.detectors.size(), Lanes{});
  heard_.resize(std::max(heard_.size(), graph.edges.size()));
  told_.resize(heard_.size());
  own_.clear();
}

template <int kVectors>
void EdgeBeliefs<kVectors>::fire(int lane, Node detector) {
  fired_[graph_->check_of_detector[detector - graph_->least_detector]].set(lane, -1);
}

template <int kVectors>
auto EdgeBeliefs<kVectors>::own_of(EdgeId edge) -> Own& {
  for (size_t at = own_.size(); at < graph_->edges.size(); at++) {
    own_.emplace_back().alone = Lanes::of_pair(graph_->weights[at].alone);
    own_.back().total = Lanes::of_pair(graph_->weights[at].total);
  }
  const int side = cascade_.side_of_detector[cascade_.graph.edges[edge].high];
  return own_[place_among(graph_->edges, graph_->first_edge, side, edge)];
}

template <int kVectors>
int EdgeBeliefs<kVectors>::belief_of(Steps weight) const {
  return rules::edge_belief_of(weight, cascade_.schedule.units_per_step);
}

template <int kVectors>
void EdgeBeliefs<kVectors>::weigh(int lane, Update update) {
  Own& own = own_of(update.edge);
  own.total.set(lane, belief_of(update.length));
  own.alone.set(lane, belief_of(cascade_.weight_alone(update)));
}

template <int kVectors>
void EdgeBeliefs<kVectors>::lighten(int lane, Update update) {
  Own& own = own_of(update.edge);
  const int belief = belief_of(update.length);
  if (belief >= own.alone[lane]) return;
  own.alone.set(lane, belief);
  own.total.set(lane, std::min<int>(own.total[lane], belief));
}

template <int kVectors>
void EdgeBeliefs<kVectors>::run(int num_lanes, bool uses_avx2) {
  uses_avx2 ? run_with_avx2(num_lanes) : run_portably(num_lanes);
}

// One check after another. The edge that is least sure hears from all the others. The rest hear
// from every edge, themselves included, which changes little and needs no second pass.
template <int kVectors>
GPUDECODE_INLINE void EdgeBeliefs<kVectors>::sweep_checks(int side) {
  Heard* const heard = heard_.data();
  for (uint32_t check = graph_->first_check[side]; check < graph_->first_check[side + 1]; check++) {
    const std::span<const uint32_t> ends = graph_->ends[check];
    Lanes sign = fired_[check], least = Lanes::filled(rules::kMostMessage);
    Lanes others = Lanes::filled(rules::kMostMessage + rules::kSoftReach);
    for (const uint32_t end : ends) {
      Heard& edge = heard[end / 2];
      const Lanes belief = edge.from_end[end % 2] = edge.prior + edge.from_end[1 - end % 2];
      const Lanes size = magnitude(belief);
      sign = sign ^ belief;
      others = either(others, greater(least, size));
      least = lesser(least, size);
    }
    others = not_negative(others);
    const Lanes zero{}, all = either(others, least) - either(zero, others + least);
    const Lanes usual = not_negative(all);
    for (const uint32_t end : ends) {
      Lanes& message = heard[end / 2].from_end[end % 2];
      const Lanes size = chosen(equal(magnitude(message), least), others, usual);
      const Lanes is_negative = (sign ^ message) >> 15;
      message = (size ^ is_negative) - is_negative;
    }
  }
}

// An edge's partners hear what its checks have said, as far as its other errors do not explain it.
template <int kVectors>
GPUDECODE_INLINE void EdgeBeliefs<kVectors>::tell_partners(int side) {
  for (uint32_t at = graph_->first_edge[side]; at < graph_->first_edge[side + 1]; at++) {
    const Heard& heard = heard_[at];
    Told& told = told_[at];
    const Lanes zero{}, said = heard.from_end[0] + heard.from_end[1];
    told.to_all = said - either(zero, said + heard.prior);
    told.to_it = said - either(zero, said + told.without_it);
  }
}

template <int kVectors>
GPUDECODE_INLINE void EdgeBeliefs<kVectors>::hear_partners(int side) {
  Told* const told = told_.data();
  for (uint32_t at = graph_->first_edge[side]; at < graph_->first_edge[side + 1]; at++) {
    Lanes least = Lanes::of_pair(graph_->weights[at].alone);
    if (!own_.empty()) least = own_[at].alone;
    Lanes others = Lanes::filled(2 * rules::kMostEdgeBelief);
    Lanes likeliest = Lanes::filled(-1), place{};
    for (const BeliefGraph::Partner& partner : graph_->partners[at]) {
      const Told& from = told[partner.edge];
      const Lanes is_it = equal(from.likeliest, Lanes::of_pair(partner.back));
      const Lanes weight = chosen(is_it, from.to_it, from.to_all) + Lanes::of_pair(partner.weight);
      likeliest = chosen((weight - least) >> 15, place, likeliest);
      others = either(others, greater(least, weight));
      least = lesser(least, weight);
      place = place + Lanes::filled(1);
    }
    told[at].likeliest = likeliest;
    told[at].without_it = others;
    heard_[at].prior = either(others, least);
  }
}

template <int kVectors>
GPUDECODE_INLINE void EdgeBeliefs<kVectors>::list_shortened(int num_lanes) {
  Lanes is_live{};
  for (int lane = 0; lane < num_lanes; lane++) shortened_[lane].clear(), is_live.set(lane, -1);
  const int steps_per_unit = cascade_.schedule.steps_per_unit;
  const Lanes zero{}, most = Lanes::filled(rules::kMostEdgeBelief);
  for (uint32_t at = 0; at < graph_->edges.size(); at++) {
    const Heard& heard = heard_[at];
    const Lanes posterior = heard.prior + heard.from_end[0] + heard.from_end[1];
    const Lanes unlikely = zero - either(zero, zero - lesser(posterior, most));
    const Lanes belief = (unlikely * Lanes::filled(rules::kPosteriorShare) +
                          not_negative(heard.prior) * Lanes::filled(rules::kPriorShare)) >>
                         4;
    Lanes usual = Lanes::of_pair(graph_->weights[at].total);
    if (!own_.empty()) usual = own_[at].total;
    const Lanes is_shorter =
        ((belief + Lanes::filled(rules::kLeastShortening) - usual) >> 15) & is_live;
    uint64_t words[kShots / 4], lanes = 0;
    std::memcpy(words, static_cast<const void*>(&is_shorter), sizeof words);
    for (int word = 0; word < kShots / 4; word++)
      lanes |= words[word] & 0x0001000100010001u << word;
    for (; lanes; lanes &= lanes - 1) {
      const int bit = lowest_bit(lanes), lane = bit % 16 * 4 + bit / 16;
      const Steps length = rules::length_of_belief(belief[lane], steps_per_unit);
      const EdgeId edge = graph_->edges[at];
      if (length < cascade_.graph.edges[edge].length ||
          usual[lane] > int16_t(graph_->weights[at].total))
        shortened_[lane].push_back({edge, length});
    }
  }
}

// The sides take turns, and the observed one has the first and the last.
template <int kVectors>
GPUDECODE_INLINE void EdgeBeliefs<kVectors>::take_turns(int num_lanes) {
  for (uint32_t at = 0; at < graph_->edges.size(); at++) {
    Lanes prior = Lanes::of_pair(graph_->weights[at].total);
    if (!own_.empty()) prior = own_[at].total;
    heard_[at].prior = prior;
    heard_[at].from_end[0] = heard_[at].from_end[1] = Lanes{};
    told_[at].likeliest = Lanes::filled(-1), told_[at].without_it = prior;
    told_[at].to_all = told_[at].to_it = Lanes{};
  }
  const int turns = cascade_.schedule.belief_turns;
  for (int turn = 0; turn < turns; turn++) {
    const int side = cascade_.has_two_sides && (turns - turn) % 2;
    if (turn > 0) hear_partners(side);
    for (int sweep = 0; sweep < rules::kSweepsInTurn; sweep++) sweep_checks(side);
    if (turn + 1 < turns) tell_partners(side);
  }
  list_shortened(num_lanes);
}

template <int kVectors>
void EdgeBeliefs<kVectors>::run_portably(int num_lanes) {
  take_turns(num_lanes);
}

template <int kVectors>
GPUDECODE_AVX2 void EdgeBeliefs<kVectors>::run_with_avx2(int num_lanes) {
  take_turns(num_lanes);
}

template class EdgeBeliefs<1>;
template class EdgeBeliefs<2>;

}  // namespace gpudecode
