#include "gaps/sweeps/lane_sweeps.h"

#include <algorithm>

namespace gpudecode {

// The detectors that the first boundary reaches, nearest first, and the arcs between them.
struct SweepTable {
  struct SweepArc {
    uint32_t to;
    int32_t length;  // In both halves.
  };
  std::vector<Node> nodes;
  std::vector<uint32_t> place_of;
  // By direction. A sweep relaxes only the arcs that lead its way, and leaves none of them slack.
  std::array<std::vector<uint32_t>, 2> first_arc;
  std::array<std::vector<SweepArc>, 2> arcs;
};

namespace {

using Lanes = LaneSweeps::Lanes;
using Vector = ShortVector;

std::shared_ptr<const SweepTable> make_table(const Graph& graph, const LogicalLoops& loops) {
  auto table = std::make_shared<SweepTable>();
  for (Node node = 0; node < graph.num_detectors; node++) {
    if (loops.potential(node, 0) < kFar) table->nodes.push_back(node);
  }
  std::stable_sort(table->nodes.begin(), table->nodes.end(),
                   [&](Node a, Node b) { return loops.potential(a, 0) < loops.potential(b, 0); });
  table->place_of.assign(graph.num_detectors, kNoNode);
  for (uint32_t at = 0; at < table->nodes.size(); at++) table->place_of[table->nodes[at]] = at;
  for (const bool outward : {false, true}) {
    auto& arcs = table->arcs[outward];
    table->first_arc[outward].push_back(0);
    for (Node node : table->nodes) {
      for (const Arc& arc : graph.arcs_of(node)) {
        if (arc.to == graph.boundary() ||
            (table->place_of[arc.to] < table->place_of[node]) != outward)
          continue;
        arcs.push_back({table->place_of[arc.to], arc.length << 16 | arc.length});
      }
      table->first_arc[outward].push_back(uint32_t(arcs.size()));
    }
  }
  return table;
}

// Returns whether any distance fell to below its shot's `reach`.
GPUDECODE_INLINE bool sweep(const SweepTable& table, Lanes* lanes, const Lanes& reach,
                            bool outward) {
  Vector* state = reinterpret_cast<Vector*>(lanes);
  const Vector limit = *reinterpret_cast<const Vector*>(&reach), zero{};
  const size_t count = table.nodes.size();
  const SweepTable::SweepArc* arcs = table.arcs[outward].data();
  const uint32_t* first_arc = table.first_arc[outward].data();
  Vector changed{};
  for (size_t step = 0; step < count; step++) {
    const size_t place = outward ? step : count - 1 - step;
    const Vector radius = state[2 * place + 1];
    const Vector before = GPUDECODE_MIN(state[2 * place], limit);
    Vector best = before;
    for (auto *arc = arcs + first_arc[place], *end = arcs + first_arc[place + 1]; arc < end;
         arc++) {
      const Vector* other = state + 2 * size_t{arc->to};
      const Vector left = GPUDECODE_BROADCAST(arc->length) - radius - other[1];
      const Vector through = other[0] + GPUDECODE_MAX(left, zero);
      best = GPUDECODE_MIN(through, best);
    }
    changed = changed | (before - best);
    state[2 * place] = best;
  }
  int any = 0;
  for (size_t lane = 0; lane < LaneSweeps::kShots; lane++) any |= changed[lane];
  return any != 0;
}

bool sweep_portable(const SweepTable& table, Lanes* state, const Lanes& reach, bool outward) {
  return sweep(table, state, reach, outward);
}

GPUDECODE_AVX2 bool sweep_avx2(const SweepTable& table, Lanes* state, const Lanes& reach,
                               bool outward) {
  return sweep(table, state, reach, outward);
}

}  // namespace

void LaneSweeps::clear() {
  grown_.clear();
  shots_.clear();
}

bool LaneSweeps::add_shot(const Clusters& clusters, size_t shot) {
  for (const Slot& source : clusters.sources()) {
    grown_.push_back({source.node, source.base, uint32_t(shots_.size())});
  }
  shots_.push_back(shot);
  return shots_.size() == kShots;
}

std::array<LaneSweeps::Answer, LaneSweeps::kShots> LaneSweeps::find(const Graph& graph,
                                                                    const LogicalLoops& loops,
                                                                    Steps limit, bool count_visited,
                                                                    bool use_vectors) {
  std::call_once(loops.sweep_table_made, [&] { loops.sweep_table = make_table(graph, loops); });
  const SweepTable& table = *loops.sweep_table;
  const size_t count = table.nodes.size();

  // Distances are cut off at `reach`, the best gap so far, beyond which they cannot matter.
  const Steps start = std::min(limit, loops.bare[0]);
  Lanes reach;
  std::fill_n(reach.shot, kShots, start);
  if (state_.size() < 2 * count) state_.resize(2 * count);
  for (size_t place = 0; place < count; place++) {
    std::fill_n(state_[2 * place].shot, kShots, std::min(loops.sorted_potentials[place], start));
    state_[2 * place + 1] = {};
  }
  for (const auto [node, radius, lane] : grown_) {
    const size_t place = table.place_of[node];
    if (place == kNoNode) continue;
    state_[2 * place].shot[lane] = int16_t(std::min(loops.potential(node, 0) - radius, start));
    state_[2 * place + 1].shot[lane] = int16_t(std::min(radius, graph.longest_edge));
  }

  for (size_t sweeps = 0, changed = true; changed || sweeps < 2; sweeps++) {
    changed =
        (use_vectors ? sweep_avx2 : sweep_portable)(table, state_.data(), reach, sweeps % 2 == 0);
    for (const auto [node, radius, lane] : grown_) {
      const size_t place = table.place_of[node];
      if (place == kNoNode) continue;
      const Steps gap = state_[2 * place].shot[lane] + loops.potential(node, 1) - radius;
      reach.shot[lane] = int16_t(std::min<Steps>(reach.shot[lane], gap));
    }
  }

  std::array<uint32_t, kShots> nearer{};
  for (size_t place = 0; count_visited && place < count; place++) {
    for (size_t lane = 0; lane < kShots; lane++) {
      nearer[lane] += state_[2 * place].shot[lane] < reach.shot[lane];
    }
  }
  std::array<Answer, kShots> answers;
  for (size_t lane = 0; lane < kShots; lane++) {
    const Steps gap = reach.shot[lane];
    answers[lane] = {gap < limit ? gap : kFar, 1 + (gap > 0) + int64_t{nearer[lane]}};
  }
  return answers;
}

}  // namespace gpudecode
