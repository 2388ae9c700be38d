#include "gaps/sweeps/lane_sweeps.h"

#include <algorithm>
#include <cstring>

namespace gpudecode {

// The detectors that the first boundary reaches, nearest first, and the arcs between them. Each
// length is held in both halves of its word.
struct SweepTable {
  struct SweepArc {
    uint32_t to;  // In bytes from the first state.
    int32_t length;
  };
  struct Potentials {
    int32_t from_start, to_end;
  };
  std::vector<Potentials> potentials;
  std::vector<uint32_t> place_of;  // One past the last place, for the other detectors.
  // By direction. A sweep relaxes only the arcs that lead its way, and leaves none of them slack.
  std::array<std::vector<uint32_t>, 2> first_arc;
  std::array<std::vector<SweepArc>, 2> arcs;
};

namespace {

using Lanes = LaneSweeps::Lanes;
using Vector = ShortVector;

// What sweeps find for a node: its distance from the first boundary, the least growth that joins it
// to that, or its distance from the nearest source.
enum class Swept { kDistance, kGrowth, kNearness };

struct State {
  Vector value;
  Vector center;  // The distance or the nearness, less the radius.
};

int32_t in_both_halves(Steps length) { return length << 16 | length; }

std::shared_ptr<const SweepTable> make_table(const Graph& graph, const LogicalLoops& loops) {
  auto table = std::make_shared<SweepTable>();
  std::vector<Node> nodes;
  for (Node node = 0; node < graph.num_detectors; node++) {
    if (loops.potential(node, 0) < kFar) nodes.push_back(node);
  }
  std::stable_sort(nodes.begin(), nodes.end(),
                   [&](Node a, Node b) { return loops.potential(a, 0) < loops.potential(b, 0); });
  table->place_of.assign(graph.num_detectors, uint32_t(nodes.size()));
  const Steps most =
      loops.bare[0] + graph.longest_edge;  // More is out of reach, whatever the radius.
  for (uint32_t at = 0; at < nodes.size(); at++) {
    table->place_of[nodes[at]] = at;
    table->potentials.push_back({in_both_halves(std::min(loops.potential(nodes[at], 0), most)),
                                 in_both_halves(std::min(loops.potential(nodes[at], 1), most))});
  }
  for (const bool outward : {false, true}) {
    auto& arcs = table->arcs[outward];
    table->first_arc[outward].push_back(0);
    for (Node node : nodes) {
      for (const Arc& arc : graph.arcs_of(node)) {
        if (arc.to == graph.boundary() ||
            (table->place_of[arc.to] < table->place_of[node]) != outward)
          continue;
        arcs.push_back(
            {uint32_t(table->place_of[arc.to] * sizeof(State)), in_both_halves(arc.length)});
      }
      table->first_arc[outward].push_back(uint32_t(arcs.size()));
    }
  }
  return table;
}

GPUDECODE_INLINE bool is_any(const Vector& lanes) {
  int any = 0;
  for (size_t lane = 0; lane < LaneSweeps::kShots; lane++) any |= lanes[lane];
  return any != 0;
}

// Lowers `reach` to the gaps that it meets. Returns whether any value fell to below it.
//
// What is left of an edge is its length less two radii, and the growth that covers it is its length
// plus two centers. So one loop serves for sums and for maxima.
template <Swept kSwept>
GPUDECODE_INLINE bool sweep(const SweepTable& table, State* states, Vector& reach, bool outward) {
  const size_t count = table.potentials.size();
  const SweepTable::SweepArc* arcs = table.arcs[outward].data();
  const uint32_t* first_arc = table.first_arc[outward].data();
  const auto* const bytes = reinterpret_cast<const char*>(states);
  const Vector limit = reach, zero{};
  Vector found = reach, changed{};
  for (size_t step = 0; step < count; step++) {
    const size_t place = outward ? step : count - 1 - step;
    State& state = states[place];
    const Vector own = kSwept == Swept::kDistance ? state.center - state.value : state.center;
    const Vector before = kSwept == Swept::kNearness ? own : GPUDECODE_MIN(state.value, limit);
    Vector best = before;
    for (auto *arc = arcs + first_arc[place], *end = arcs + first_arc[place + 1]; arc < end;
         arc++) {
      const State& other = *reinterpret_cast<const State*>(bytes + arc->to);
      Vector through = other.center + GPUDECODE_BROADCAST(arc->length);
      if constexpr (kSwept != Swept::kNearness) {
        const Vector sum = through + own, least = other.value;
        through = GPUDECODE_MAX(sum, least);
      }
      best = GPUDECODE_MIN(through, best);
    }
    changed = changed | (before - best);
    if constexpr (kSwept == Swept::kNearness) {
      state.center = best;
    } else {
      state.value = best;
      if constexpr (kSwept == Swept::kDistance) state.center = best + own;
      const Vector last = state.center + GPUDECODE_BROADCAST(table.potentials[place].to_end);
      const Vector gap = GPUDECODE_MAX(last, best);
      found = GPUDECODE_MIN(gap, found);
    }
  }
  reach = GPUDECODE_MAX(found, zero);
  return is_any(changed);
}

// Takes the states that `place_radii` makes. Lowers each shot's reach, which is at most `most`, to
// its gap. With `stops_at_any`, a reach that falls at all falls to 0.
GPUDECODE_INLINE void find_gaps(const SweepTable& table, State* states, Lanes& lanes, Steps most,
                                Steps shortest_edge, bool is_extra, bool stops_at_any) {
  const size_t count = table.potentials.size();
  const Steps half = (most + 1) / 2;
  const Vector zero{};
  Vector& reach = *reinterpret_cast<Vector*>(&lanes);
  for (size_t place = 0; is_extra && place < count; place++) {
    const auto [from_start, to_end] = table.potentials[place];
    const int32_t nearest = std::min({from_start, to_end, in_both_halves(half)});
    const Vector given = states[place].value, bare = GPUDECODE_BROADCAST(nearest);
    states[place].center = GPUDECODE_MIN(given, bare);
  }
  for (Steps depth = 0; is_extra && depth < half; depth += shortest_edge) {
    const bool changed = sweep<Swept::kNearness>(table, states, reach, true);
    if (!sweep<Swept::kNearness>(table, states, reach, false) && !changed) break;
  }
  for (size_t place = 0; place < count; place++) {
    State& state = states[place];
    const Vector given = state.value, own = is_extra ? state.center : GPUDECODE_MIN(given, zero);
    const Vector first = own + GPUDECODE_BROADCAST(table.potentials[place].from_start);
    const Vector value = GPUDECODE_MAX(first, zero);
    state.value = GPUDECODE_MIN(value, reach);
    state.center = is_extra ? own : state.value + own;
  }
  const Lanes start = lanes;
  for (size_t sweeps = 0, changed = true; changed || sweeps < 2; sweeps++) {
    changed = is_extra ? sweep<Swept::kGrowth>(table, states, reach, sweeps % 2 == 0)
                       : sweep<Swept::kDistance>(table, states, reach, sweeps % 2 == 0);
    for (size_t lane = 0; stops_at_any && lane < LaneSweeps::kShots; lane++)
      lanes.shot[lane] *= lanes.shot[lane] == start.shot[lane];
  }
}

GPUDECODE_AVX2 void find_gaps_avx2(const SweepTable& table, State* states, Lanes& reach, Steps most,
                                   Steps shortest_edge, bool is_extra, bool stops_at_any) {
  find_gaps(table, states, reach, most, shortest_edge, is_extra, stops_at_any);
}

void find_gaps_portable(const SweepTable& table, State* states, Lanes& reach, Steps most,
                        Steps shortest_edge, bool is_extra, bool stops_at_any) {
  find_gaps(table, states, reach, most, shortest_edge, is_extra, stops_at_any);
}

}  // namespace

void LaneSweeps::clear() {
  grown_.clear();
  shots_.clear();
}

bool LaneSweeps::add_shot(const Clusters& clusters, size_t shot) {
  const uint32_t lane = uint32_t(shots_.size());
  grown_.resize(first_grown_[lane + 1] = first_grown_[lane] + clusters.num_slots - 1);
  Grown* added = grown_.data() + first_grown_[lane];
  for (const Slot& source : clusters.sources()) *added++ = {source.node, source.base, lane};
  num_events_[lane] = clusters.num_events;
  shots_.push_back(shot);
  return shots_.size() == kShots;
}

void LaneSweeps::recall(size_t lane, Clusters& clusters) const {
  clusters.clear();
  clusters.num_events = num_events_[lane];
  for (uint32_t at = first_grown_[lane]; at < first_grown_[lane + 1]; at++) {
    const SlotId id = clusters.slot_of[grown_[at].node] = clusters.num_slots++;
    clusters.touched[clusters.slots[id].node = grown_[at].node] = 1;
    clusters.slots[id].base = grown_[at].radius;
  }
}

// Each source's value is minus its radius, and the others' are large.
void LaneSweeps::place_radii(const SweepTable& table, Steps most) {
  const size_t count = table.potentials.size();
  if (state_.size() < 2 * count + 2) state_.resize(2 * count + 2);
  Lanes* const state = state_.data();
  std::memset(state, 0x7f, 2 * count * sizeof(Lanes));
  const uint32_t* place_of = table.place_of.data();
  for (const auto [node, radius, lane] : grown_)
    state[2 * size_t{place_of[node]}].shot[lane] = int16_t(-std::min(radius, most));
}

std::array<LaneSweeps::Answer, LaneSweeps::kShots> LaneSweeps::find(const Graph& graph,
                                                                    const LogicalLoops& loops,
                                                                    const GapRequest& request,
                                                                    bool counts_visited) {
  std::call_once(loops.sweep_table_made, [&] { loops.sweep_table = make_table(graph, loops); });
  const SweepTable& table = *loops.sweep_table;
  // Values are cut off at `reach`, the best gap so far, beyond which they cannot matter.
  const Steps limit = request.limit(), most = std::min(limit, loops.bare[0]);
  Lanes reach{};
  std::fill_n(reach.shot, shots_.size(), most);
  const auto run = [&](bool is_extra, bool stops_at_any) {
    place_radii(table, graph.longest_edge);
    (request.uses.vectors ? find_gaps_avx2 : find_gaps_portable)(
        table, reinterpret_cast<State*>(state_.data()), reach, most, graph.shortest_edge, is_extra,
        stops_at_any);
  };
  // `extra_graph` is defined where `extra` is, and equals the cluster gap within the bound.
  std::array<bool, kShots> is_defined;
  is_defined.fill(true);
  if (request.gap == kExtraGraph && most == limit) {
    run(true, true);
    for (size_t lane = 0; lane < kShots; lane++) {
      is_defined[lane] = lane < shots_.size() && reach.shot[lane] < limit;
      reach.shot[lane] = int16_t(most * is_defined[lane]);
    }
  }
  if (std::ranges::any_of(is_defined, std::identity())) run(request.gap == kExtra, false);

  std::array<uint32_t, kShots> nearer{};
  for (size_t place = 0; counts_visited && place < table.potentials.size(); place++) {
    for (size_t lane = 0; lane < kShots; lane++) {
      nearer[lane] += state_[2 * place].shot[lane] < reach.shot[lane];
    }
  }
  std::array<Answer, kShots> answers;
  for (size_t lane = 0; lane < kShots; lane++) {
    const Steps gap = is_defined[lane] && reach.shot[lane] < limit ? reach.shot[lane] : kFar;
    answers[lane] = {gap, request.gap == kExtraGraph && is_defined[lane] && gap == kFar,
                     1 + (gap > 0) + int64_t{nearer[lane]}};
  }
  return answers;
}

}  // namespace gpudecode
