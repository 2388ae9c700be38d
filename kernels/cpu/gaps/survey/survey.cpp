#include "gaps/survey/survey.h"

#include <algorithm>

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/grown_graph.h"

namespace gpudecode {
namespace {

// Potentials for all loop sets together stay within this many per detector, or this many in all.
constexpr size_t kPotentialsPerDetector = 32, kPotentialsInAll = 1 << 22;

// Gives each detector of the covered components the side of the observable's cut that it is on,
// with most of a component on side 0. Returns false if the cut closes on itself.
bool find_sides(const Graph& graph, const LogicalLoops& loops, std::vector<int8_t>& side) {
  side.assign(graph.num_detectors, -1);
  std::vector<Node> reached;
  for (Node root = 0; root < graph.num_detectors; root++) {
    if (side[root] >= 0 || !loops.covers_component[graph.component[root]]) continue;
    side[root] = 0;
    reached.assign(1, root);
    size_t on_side_one = 0;
    for (size_t next = 0; next < reached.size(); next++) {
      const Node node = reached[next];
      on_side_one += side[node];
      for (const Arc& arc : graph.arcs_of(node)) {
        if (arc.to == graph.boundary()) continue;
        const int8_t expected = side[node] ^ graph.flips(arc.edge, loops.observable);
        if (side[arc.to] < 0) {
          side[arc.to] = expected;
          reached.push_back(arc.to);
        } else if (side[arc.to] != expected) {
          return false;
        }
      }
    }
    if (2 * on_side_one > reached.size()) {
      for (Node node : reached) side[node] ^= 1;
    }
  }
  return true;
}

void list_boundary_arcs(const Graph& graph, LogicalLoops& loops) {
  loops.boundary_arcs.resize(loops.num_boundaries);
  for (EdgeId id = 0; id < graph.num_boundary_edges; id++) {
    const int32_t boundary = loops.boundary_of_edge[id];
    if (boundary == LogicalLoops::kNoBoundary) continue;
    const Edge& edge = graph.edges[id];
    // An undetectable error leads from the first boundary to the last.
    const Node to = edge.high >= 0 ? edge.high : graph.boundary() + loops.num_boundaries - 1;
    loops.boundary_arcs[boundary].push_back({to, edge.length, id});
  }
  for (auto& arcs : loops.boundary_arcs) {
    std::stable_sort(arcs.begin(), arcs.end(),
                     [](const Arc& a, const Arc& b) { return a.length < b.length; });
  }
}

void split_boundary(const Graph& graph, const std::vector<EdgeId>& flipping, LogicalLoops& loops) {
  loops.covers_component.assign(graph.num_components, false);
  for (EdgeId id : flipping) {
    const int32_t detector = graph.edges[id].high;
    if (detector >= 0) loops.covers_component[graph.component[detector]] = true;
  }
  std::vector<int8_t> side;
  loops.in_bulk = !find_sides(graph, loops, side);
  loops.num_boundaries = loops.in_bulk ? 1 : 2;
  loops.boundary_of_edge.assign(graph.num_boundary_edges, LogicalLoops::kNoBoundary);
  for (EdgeId id = 0; id < graph.num_boundary_edges; id++) {
    const int32_t detector = graph.edges[id].high;
    const bool flips = graph.flips(id, loops.observable);
    if (graph.edges[id].label == graph.open_label) continue;
    if (detector < 0) {
      if (flips) loops.boundary_of_edge[id] = 0;
    } else if (loops.covers_component[graph.component[detector]]) {
      loops.boundary_of_edge[id] = !loops.in_bulk && flips == bool(side[detector]);
    }
  }
  list_boundary_arcs(graph, loops);
  if (!loops.in_bulk) return;
  for (EdgeId id : flipping) {
    const int32_t low = graph.edges[id].low;
    const Node start = low < 0 ? graph.boundary() : Node(low);
    if (loops.seam.empty() || loops.seam.back() != start) loops.seam.push_back(start);
  }
}

// Finds the distances that hold before any growth.
class BareSurveyor {
 public:
  explicit BareSurveyor(const Graph& graph) : graph_(graph), no_growth_(graph.num_detectors) {}

  void measure(LogicalLoops& loops, bool keep_potentials) {
    const GrownGraph bare(graph_, loops, no_growth_);
    if (loops.in_bulk) {
      Steps shortest = kFar;
      for (Node start : loops.seam) shortest = search_.shortest_odd_loop(bare, start, shortest);
      loops.bare = {shortest};
      return;
    }
    const uint32_t count = loops.num_boundaries;
    loops.bare.assign(loops.num_gaps(), kFar);
    if (keep_potentials) loops.potentials.assign(size_t{graph_.num_detectors} * count, kFar);
    for (uint32_t from = 0; from < count; from++) {
      search_.from(bare, graph_.boundary() + from, kFar, [&](Node node, Steps distance) {
        if (node > graph_.boundary() + from) {
          loops.bare[loops.gap_of_pair(from, node - graph_.boundary())] = distance;
        } else if (node < graph_.boundary() && keep_potentials) {
          loops.potentials[size_t{node} * count + from] = distance;
          if (from == 0) loops.sorted_potentials.push_back(distance);
        }
        return true;
      });
    }
  }

  void measure_boundary_distance(Survey& survey) {
    LogicalLoops& whole = *(survey.whole_boundary = std::make_shared<LogicalLoops>());
    whole.num_boundaries = 1;
    whole.boundary_of_edge.assign(graph_.num_boundary_edges, 0);
    list_boundary_arcs(graph_, whole);
    measure(whole, true);
    survey.boundary_distance = std::move(whole.potentials);
    survey.sorted_boundary_distance = std::move(whole.sorted_potentials);
  }

 private:
  const Graph& graph_;
  const Clusters no_growth_;
  Dijkstra search_;
};

void measure(const Graph& graph, Survey& survey) {
  BareSurveyor surveyor(graph);
  size_t room = std::max(kPotentialsInAll, kPotentialsPerDetector * graph.num_detectors);
  for (auto& loops : survey.loop_sets) {
    if (!loops->bare.empty()) continue;  // Shared, and surveyed already.
    const size_t needed = (size_t{graph.num_detectors} + 1) * loops->num_boundaries;
    surveyor.measure(*loops, needed <= room);
    room -= loops->potentials.size();
  }
  surveyor.measure_boundary_distance(survey);
  for (const auto& loops : survey.loop_sets) {
    survey.bare.insert(survey.bare.end(), loops->bare.begin(), loops->bare.end());
    survey.has_bulk_loops |= loops->in_bulk;
    survey.is_two_sided &= loops->num_boundaries == 2 && !loops->potentials.empty();
    // A sweep's lanes are 16 bits wide.
    survey.fits_sweeps &=
        survey.is_two_sided && loops->bare[0] / 2 * 3 + 2 * graph.longest_edge < INT16_MAX - 4;
  }
}

}  // namespace

const std::vector<Steps>& LogicalLoops::edge_potentials(const Graph& graph) const {
  std::call_once(edge_potentials_made_, [&] {
    for (EdgeId id = 0; id < graph.edges.size(); id++) {
      const Edge& edge = graph.edges[id];
      Steps nearer = edge.low < 0 && boundary_of_edge[id] == 0 ? 0 : kFar;
      for (const int32_t end : {edge.low, edge.high}) {
        if (end >= 0) nearer = std::min(nearer, potential(end, 0));
      }
      edge_potentials_.push_back(nearer);
    }
  });
  return edge_potentials_;
}

std::shared_ptr<Survey> survey_observables(const Graph& graph) {
  std::vector<std::vector<EdgeId>> flipping(graph.num_observables);
  for (EdgeId id = 0; id < graph.edges.size(); id++) {
    for (uint32_t observable : graph.labels[graph.edges[id].label]) {
      flipping[observable].push_back(id);
    }
  }
  auto survey = std::make_shared<Survey>();
  survey->is_of_observables = true;
  const size_t joint_words = graph.num_observables / kMaskBits;
  survey->fits_joint_table = joint_words * (graph.labels.size() + graph.num_detectors) <= 1 << 24;
  std::shared_ptr<LogicalLoops>
      never_flipped;  // One serves all the observables that nothing flips.
  for (uint32_t observable = 0; observable < graph.num_observables; observable++) {
    if (flipping[observable].empty() && never_flipped) {
      survey->loop_sets.push_back(never_flipped);
      continue;
    }
    const auto loops = survey->loop_sets.emplace_back(std::make_shared<LogicalLoops>());
    loops->observable = observable;
    split_boundary(graph, flipping[observable], *loops);
    if (flipping[observable].empty()) never_flipped = loops;
  }
  measure(graph, *survey);
  return survey;
}

std::shared_ptr<Survey> survey_pairs(const Graph& graph, std::vector<int32_t> boundary_of_edge,
                                     uint32_t num_boundaries) {
  auto survey = std::make_shared<Survey>();
  if (num_boundaries >= 2) {
    LogicalLoops& loops = *survey->loop_sets.emplace_back(std::make_shared<LogicalLoops>());
    loops.num_boundaries = num_boundaries;
    loops.boundary_of_edge = std::move(boundary_of_edge);
    list_boundary_arcs(graph, loops);
    loops.covers_component.assign(graph.num_components, false);
    for (const auto& arcs : loops.boundary_arcs) {
      for (const Arc& arc : arcs) loops.covers_component[graph.component[arc.to]] = true;
    }
  }
  measure(graph, *survey);
  return survey;
}

}  // namespace gpudecode
