#include "gaps/survey/survey.h"

#include <algorithm>

#include "gaps/survey/dijkstra.h"
#include "gaps/survey/grown_graph.h"
#include "interrupt.h"

namespace gpudecode {
namespace {

// Potentials for all loop sets together stay within this many per detector, or this many in all.
constexpr size_t kPotentialsPerDetector = 32, kPotentialsInAll = 1 << 22;

PartialMap set_of_components(const Graph& graph, std::vector<PartialMap::Entry> listed) {
  std::ranges::sort(listed);
  listed.erase(std::unique(listed.begin(), listed.end()), listed.end());
  return {graph.num_components, std::move(listed)};
}

PartialMap map_of_boundaries(const std::vector<int32_t>& boundary_of_edge) {
  std::vector<PartialMap::Entry> entries;
  for (EdgeId id = 0; id < boundary_of_edge.size(); id++) {
    if (boundary_of_edge[id] != LogicalLoops::kNoBoundary)
      entries.emplace_back(id, boundary_of_edge[id]);
  }
  return {boundary_of_edge.size(), std::move(entries)};
}

void list_boundary_arcs(const Graph& graph, LogicalLoops& loops) {
  loops.boundary_arcs.resize(loops.num_boundaries);
  for (const auto& [id, boundary] : loops.boundary_of_edge.entries()) {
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

// Splits the boundary for one observable after another, at a cost that follows its components.
class BoundarySplitter {
 public:
  explicit BoundarySplitter(const Graph& graph)
      : graph_(graph),
        root_(graph.num_components),
        boundary_edges_(graph.num_components),
        side_(graph.num_detectors, -1) {
    for (Node node = graph.num_detectors; node-- > 0;) root_[graph.component[node]] = node;
    for (EdgeId id = 0; id < graph.num_boundary_edges; id++) {
      const Edge& edge = graph.edges[id];
      if (edge.high >= 0 && edge.label != graph.open_label)
        boundary_edges_[graph.component[edge.high]].push_back(id);
    }
  }

  void split(const std::vector<EdgeId>& flipping, LogicalLoops& loops) {
    std::vector<PartialMap::Entry> covered, boundaries;
    for (const EdgeId id : flipping) {
      const int32_t detector = graph_.edges[id].high;
      if (detector >= 0) covered.emplace_back(graph_.component[detector], 0);
      if (detector < 0) boundaries.emplace_back(id, 0);
    }
    loops.covered_components = set_of_components(graph_, std::move(covered));
    const auto& components = loops.covered_components.entries();
    loops.in_bulk = !std::ranges::all_of(
        components, [&](const auto& own) { return find_sides(root_[own.first], loops); });
    loops.num_boundaries = loops.in_bulk ? 1 : 2;
    for (const auto& own : components) {
      for (const EdgeId id : boundary_edges_[own.first]) {
        const bool side = side_[graph_.edges[id].high];
        boundaries.emplace_back(id, !loops.in_bulk && graph_.flips(id, loops.observable) == side);
      }
    }
    for (const Node node : reached_) side_[node] = -1;
    reached_.clear();
    std::ranges::sort(boundaries);
    loops.boundary_of_edge = {graph_.num_boundary_edges, std::move(boundaries)};
    list_boundary_arcs(graph_, loops);
    if (!loops.in_bulk) return;
    for (const EdgeId id : flipping) {
      const int32_t low = graph_.edges[id].low;
      const Node start = low < 0 ? graph_.boundary() : Node(low);
      if (loops.seam.empty() || loops.seam.back() != start) loops.seam.push_back(start);
    }
  }

 private:
  // Gives each detector of a component the side of the observable's cut that it is on, with most
  // on side 0. Returns false if the cut closes on itself.
  bool find_sides(Node root, const LogicalLoops& loops) {
    const size_t first = reached_.size();
    side_[root] = 0;
    reached_.push_back(root);
    size_t on_side_one = 0;
    for (size_t next = first; next < reached_.size(); next++) {
      const Node node = reached_[next];
      on_side_one += side_[node];
      for (const Arc& arc : graph_.arcs_of(node)) {
        if (arc.to == graph_.boundary()) continue;
        const int8_t expected = side_[node] ^ graph_.flips(arc.edge, loops.observable);
        if (side_[arc.to] < 0) {
          side_[arc.to] = expected;
          reached_.push_back(arc.to);
        } else if (side_[arc.to] != expected) {
          return false;
        }
      }
    }
    if (2 * on_side_one > reached_.size() - first) {
      for (const Node node : std::span(reached_).subspan(first)) side_[node] ^= 1;
    }
    return true;
  }

  const Graph& graph_;
  std::vector<Node> root_;                           // By component.
  std::vector<std::vector<EdgeId>> boundary_edges_;  // By component.
  std::vector<int8_t> side_;                         // By detector, or -1.
  std::vector<Node> reached_;
};

// Finds the distances that hold before any growth.
class BareSurveyor {
 public:
  explicit BareSurveyor(const Graph& graph) : graph_(graph), no_growth_(graph.num_detectors) {}

  void measure(LogicalLoops& loops, bool keep_potentials) {
    const GrownGraph bare(graph_, loops, no_growth_);
    if (loops.in_bulk) {
      Steps shortest = kFar;
      for (Node start : loops.seam) {
        poll_interrupt();
        shortest = search_.shortest_odd_loop(bare, start, shortest);
      }
      loops.bare = {shortest};
      return;
    }
    const uint32_t count = loops.num_boundaries;
    loops.bare.assign(loops.num_gaps(), kFar);
    if (keep_potentials) loops.potentials.assign(size_t{graph_.num_detectors} * count, kFar);
    for (uint32_t from = 0; from < count; from++) {
      poll_interrupt();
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
    whole.boundary_of_edge = map_of_boundaries(std::vector<int32_t>(graph_.num_boundary_edges));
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
  // One serves all the observables that nothing flips.
  std::shared_ptr<LogicalLoops> never_flipped;
  BoundarySplitter splitter(graph);
  for (uint32_t observable = 0; observable < graph.num_observables; observable++) {
    if (flipping[observable].empty() && never_flipped) {
      survey->loop_sets.push_back(never_flipped);
      continue;
    }
    const auto loops = survey->loop_sets.emplace_back(std::make_shared<LogicalLoops>());
    loops->observable = observable;
    poll_interrupt();
    splitter.split(flipping[observable], *loops);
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
    loops.boundary_of_edge = map_of_boundaries(boundary_of_edge);
    list_boundary_arcs(graph, loops);
    std::vector<PartialMap::Entry> covered;
    for (const auto& arcs : loops.boundary_arcs) {
      for (const Arc& arc : arcs) covered.emplace_back(graph.component[arc.to], 0);
    }
    loops.covered_components = set_of_components(graph, std::move(covered));
  }
  measure(graph, *survey);
  return survey;
}

}  // namespace gpudecode
