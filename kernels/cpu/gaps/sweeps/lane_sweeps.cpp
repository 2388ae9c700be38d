#include "gaps/sweeps/lane_sweeps.h"

#include <algorithm>

namespace gpudecode {

// The detectors that the first boundary reaches, in order, and the arcs between them. Each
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
  std::array<std::vector<EdgeId>, 2> edges;  // Beside the arcs.
  struct Exit {
    uint32_t place;
    EdgeId edge;
  };
  std::array<std::vector<Exit>, 2> exits;  // By boundary.
  std::vector<EdgeId> undetected;          // Edges from one boundary to the other.
};

namespace {

using Lanes = LaneSweeps::Lanes;
using Vector = ShortVector;

struct State {
  Vector value;
  Vector center;  // The distance or the nearness, less the radius.
};

int32_t in_both_halves(Steps length) { return length << 16 | length; }

// Of two neighbors, the nearer to the first boundary comes first. Otherwise neighbors are kept
// apart, so that a node need not wait for the one before it.
std::vector<Node> sweep_order(const Graph& graph, const LogicalLoops& loops) {
  std::vector<Node> nodes;
  for (Node node = 0; node < graph.num_detectors; node++) {
    if (loops.potential(node, 0) < kFar) nodes.push_back(node);
  }
  std::ranges::stable_sort(nodes, {}, [&](Node node) { return loops.potential(node, 0); });
  std::vector<uint32_t> depth(size_t{graph.num_detectors} + 1), earlier(graph.num_detectors);
  for (const Node node : nodes) {
    uint32_t deepest = 0;
    for (const Arc& arc : graph.arcs_of(node)) {
      deepest = std::max(deepest, depth[arc.to]);
      earlier[node] += depth[arc.to] > 0;
    }
    depth[node] = deepest + 1;
  }
  std::ranges::stable_sort(nodes, {},
                           [&](Node node) { return std::pair(depth[node], earlier[node]); });
  return nodes;
}

std::shared_ptr<const SweepTable> make_table(const Graph& graph, const LogicalLoops& loops) {
  auto table = std::make_shared<SweepTable>();
  const std::vector<Node> nodes = sweep_order(graph, loops);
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
        table->edges[outward].push_back(arc.edge);
      }
      table->first_arc[outward].push_back(uint32_t(arcs.size()));
    }
  }
  for (EdgeId edge = 0; edge < graph.num_boundary_edges; edge++) {
    const int32_t detector = graph.edges[edge].high, boundary = loops.boundary_of_edge[edge];
    if (detector < 0 && boundary == 0) table->undetected.push_back(edge);
    if (detector >= 0 && boundary >= 0 && table->place_of[detector] < nodes.size())
      table->exits[boundary].push_back({table->place_of[detector], edge});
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
template <Swept kSwept, bool kChanges = false>
GPUDECODE_INLINE bool sweep(const SweepTable& table, State* states, Vector& reach, bool outward,
                            const Lanes* lengths = nullptr) {
  const EdgeId* edges = table.edges[outward].data();
  const size_t count = table.potentials.size();
  const SweepTable::SweepArc* arcs = table.arcs[outward].data();
  const uint32_t* first_arc = table.first_arc[outward].data();
  const auto* const bytes = reinterpret_cast<const char*>(states);
  const Vector limit = reach, zero{}, within = limit - GPUDECODE_BROADCAST(in_both_halves(1));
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
      Vector through = other.center;
      if constexpr (kChanges) {
        through = through + *reinterpret_cast<const Vector*>(lengths + edges[arc - arcs]);
      } else {
        through = through + GPUDECODE_BROADCAST(arc->length);
      }
      if constexpr (kSwept != Swept::kNearness) {
        const Vector sum = through + own, least = other.value;
        through = GPUDECODE_MAX(sum, least);
      }
      best = GPUDECODE_MIN(through, best);
    }
    if constexpr (kSwept == Swept::kJoined) {  // Only a value that comes within reach matters.
      changed = changed | (GPUDECODE_MAX(before, within) - GPUDECODE_MAX(best, within));
    } else {
      changed = changed | (before - best);
    }
    if constexpr (kSwept == Swept::kNearness) {
      state.center = best;
    } else {
      state.value = best;
      if constexpr (kSwept == Swept::kDistance) state.center = best + own;
      if constexpr (kChanges) continue;
      const Vector last = state.center + GPUDECODE_BROADCAST(table.potentials[place].to_end);
      const Vector gap = GPUDECODE_MAX(last, best);
      found = GPUDECODE_MIN(gap, found);
    }
  }
  reach = GPUDECODE_MAX(found, zero);
  return is_any(changed);
}

struct Group {
  const Graph& graph;
  const SweepTable& table;
  std::span<const ShotLanes::Grown> grown;
  Lanes* states;
  Steps most;            // Of any shot's reach.
  const Lanes* lengths;  // By edge, or null if no shot has changed any.
};

// Each source's value becomes minus its radius, and the others' large.
GPUDECODE_INLINE void place_radii(const Group& group) {
  State* const states = reinterpret_cast<State*>(group.states);
  for (size_t place = 0, count = group.table.potentials.size(); place < count; place++)
    states[place].value = GPUDECODE_BROADCAST(in_both_halves(INT16_MAX));
  const uint32_t* place_of = group.table.place_of.data();
  const Steps widest =
      std::max(group.graph.longest_edge, group.lengths ? ShotLanes::kMostRadius : 0);
  for (const auto [node, radius, lane] : group.grown)
    group.states[2 * size_t{place_of[node]}].shot[lane] = int16_t(-std::min(radius, widest));
}

// Potentials know nothing of changed lengths, so this starts and ends at the boundary's own edges.
GPUDECODE_INLINE void find_changed_gaps(const Group& group, Vector& reach) {
  const SweepTable& table = group.table;
  State* const states = reinterpret_cast<State*>(group.states);
  const Vector *lengths = reinterpret_cast<const Vector*>(group.lengths), zero{};
  for (const EdgeId edge : table.undetected) {
    const Vector length = lengths[edge], before = reach;
    reach = GPUDECODE_MIN(length, before);
  }
  for (size_t place = 0, count = table.potentials.size(); place < count; place++) {
    const Vector given = states[place].value;
    states[place].value = reach, states[place].center = reach + GPUDECODE_MIN(given, zero);
  }
  for (const auto [place, edge] : table.exits[0]) {
    const Vector before = states[place].value, own = states[place].center - before;
    const Vector left = lengths[edge] + own, value = GPUDECODE_MAX(left, zero);
    states[place].value = GPUDECODE_MIN(value, before);
    states[place].center = states[place].value + own;
  }
  for (size_t sweeps = 0, changed = true; changed || sweeps < 2; sweeps++) {
    changed = sweep<Swept::kDistance, true>(table, states, reach, sweeps % 2 == 0, group.lengths);
    for (const auto [place, edge] : table.exits[1]) {
      const Vector value = states[place].value, last = states[place].center + lengths[edge];
      const Vector gap = GPUDECODE_MAX(last, value), before = reach;
      reach = GPUDECODE_MIN(gap, before);
    }
  }
}

// Lowers each shot's reach to its gap. For kJoined, a reach that falls at all falls to 0.
GPUDECODE_INLINE void find_gaps(const Group& group, Swept swept, Lanes& lanes) {
  place_radii(group);
  if (group.lengths) return find_changed_gaps(group, *reinterpret_cast<Vector*>(&lanes));
  const SweepTable& table = group.table;
  State* const states = reinterpret_cast<State*>(group.states);
  const bool is_extra = swept != Swept::kDistance;
  const size_t count = table.potentials.size();
  const Steps half = (group.most + 1) / 2;
  const Vector zero{};
  Vector& reach = *reinterpret_cast<Vector*>(&lanes);
  for (size_t place = 0; is_extra && place < count; place++) {
    const auto [from_start, to_end] = table.potentials[place];
    const int32_t nearest = std::min({from_start, to_end, in_both_halves(half)});
    const Vector given = states[place].value, bare = GPUDECODE_BROADCAST(nearest);
    states[place].center = GPUDECODE_MIN(given, bare);
  }
  for (Steps depth = 0; is_extra && depth < half; depth += group.graph.shortest_edge) {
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
    const bool outward = sweeps % 2 == 0;
    changed = swept == Swept::kDistance ? sweep<Swept::kDistance>(table, states, reach, outward)
              : swept == Swept::kGrowth ? sweep<Swept::kGrowth>(table, states, reach, outward)
                                        : sweep<Swept::kJoined>(table, states, reach, outward);
    for (size_t lane = 0; swept == Swept::kJoined && lane < LaneSweeps::kShots; lane++)
      lanes.shot[lane] *= lanes.shot[lane] == start.shot[lane];
  }
}

GPUDECODE_AVX2 void find_gaps_avx2(const Group& group, Swept swept, Lanes& reach) {
  find_gaps(group, swept, reach);
}

void find_gaps_portable(const Group& group, Swept swept, Lanes& reach) {
  find_gaps(group, swept, reach);
}

}  // namespace

void LaneSweeps::change(const Graph& graph, const ShotLanes& shots) {
  if (shots.changed().empty()) return;
  for (size_t edge = lengths_.size(); edge < graph.edges.size(); edge++)
    std::ranges::fill(lengths_.emplace_back().shot, int16_t(graph.edges[edge].length));
  for (const auto [edge, length, lane] : shots.changed()) lengths_[edge].shot[lane] = length;
}

void LaneSweeps::restore(const Graph& graph, const ShotLanes& shots) {
  for (const auto [edge, length, lane] : shots.changed())
    lengths_[edge].shot[lane] = int16_t(graph.edges[edge].length);
}

std::array<Steps, LaneSweeps::kShots> LaneSweeps::find(const Graph& graph,
                                                       const LogicalLoops& loops,
                                                       const GapRequest& request,
                                                       const ShotLanes& shots, Swept swept) {
  std::call_once(loops.sweep_table_made, [&] { loops.sweep_table = make_table(graph, loops); });
  num_places_ = loops.sweep_table->potentials.size();
  states_.resize(std::max(states_.size(), 2 * num_places_ + 2));
  const Steps limit = request.limit(),
              most = shots.any_longer() ? limit : std::min(limit, loops.bare[0]);
  reach_ = {};
  std::fill_n(reach_.shot, shots.size(), most);
  const Lanes* lengths = shots.changed().empty() ? nullptr : lengths_.data();
  const Group group{graph, *loops.sweep_table, shots.grown(), states_.data(), most, lengths};
  (request.uses.vectors ? find_gaps_avx2 : find_gaps_portable)(group, swept, reach_);
  std::array<Steps, kShots> gaps;
  for (size_t lane = 0; lane < kShots; lane++)
    gaps[lane] = reach_.shot[lane] < limit ? reach_.shot[lane] : kFar;
  return gaps;
}

std::array<int64_t, LaneSweeps::kShots> LaneSweeps::count_visited() const {
  std::array<uint32_t, kShots> nearer{};
  for (size_t place = 0; place < num_places_; place++) {
    for (size_t lane = 0; lane < kShots; lane++)
      nearer[lane] += states_[2 * place].shot[lane] < reach_.shot[lane];
  }
  std::array<int64_t, kShots> counts;
  for (size_t lane = 0; lane < kShots; lane++)
    counts[lane] = 1 + (reach_.shot[lane] > 0) + int64_t{nearer[lane]};
  return counts;
}

}  // namespace gpudecode
