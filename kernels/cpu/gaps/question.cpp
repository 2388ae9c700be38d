#include "gaps/question.h"

#include <algorithm>

#include "gaps/dijkstra.h"
#include "gaps/grown_graph.h"

namespace gpudecode {
namespace {

// Potentials for all questions together stay within this many per detector, or this many in all.
constexpr size_t kPotentialsPerDetector = 32, kPotentialsInAll = 1 << 22;

// Gives each detector of the covered components the side of the observable's cut that it is on,
// with most of a component on side 0. Returns false if the cut closes on itself.
bool find_sides(const Graph& graph, const Question& question, std::vector<int8_t>& side) {
  side.assign(graph.num_detectors, -1);
  std::vector<Node> reached;
  for (Node root = 0; root < graph.num_detectors; root++) {
    if (side[root] >= 0 || !question.covers_component[graph.component[root]]) continue;
    side[root] = 0;
    reached.assign(1, root);
    size_t on_side_one = 0;
    for (size_t next = 0; next < reached.size(); next++) {
      const Node node = reached[next];
      on_side_one += side[node];
      for (const Arc& arc : graph.arcs_of(node)) {
        if (arc.to == graph.boundary()) continue;
        const int8_t expected = side[node] ^ graph.flips(arc.edge, question.observable);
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

void list_boundary_arcs(const Graph& graph, Question& question) {
  question.boundary_arcs.resize(question.num_boundaries);
  for (EdgeId id = 0; id < graph.num_boundary_edges; id++) {
    const int32_t boundary = question.boundary_of_edge[id];
    if (boundary == Question::kNoBoundary) continue;
    const Edge& edge = graph.edges[id];
    // An undetectable error leads from the first boundary to the last.
    const Node to = edge.high >= 0 ? edge.high : graph.boundary() + question.num_boundaries - 1;
    question.boundary_arcs[boundary].push_back({to, edge.length, id});
  }
  for (auto& arcs : question.boundary_arcs) {
    std::stable_sort(arcs.begin(), arcs.end(),
                     [](const Arc& a, const Arc& b) { return a.length < b.length; });
  }
}

void split_boundary(const Graph& graph, const std::vector<EdgeId>& flipping, Question& question) {
  question.covers_component.assign(graph.num_components, false);
  for (EdgeId id : flipping) {
    const int32_t detector = graph.edges[id].high;
    if (detector >= 0) question.covers_component[graph.component[detector]] = true;
  }
  std::vector<int8_t> side;
  question.asks_loop = !find_sides(graph, question, side);
  question.num_boundaries = question.asks_loop ? 1 : 2;
  question.boundary_of_edge.assign(graph.num_boundary_edges, Question::kNoBoundary);
  for (EdgeId id = 0; id < graph.num_boundary_edges; id++) {
    const int32_t detector = graph.edges[id].high;
    const bool flips = graph.flips(id, question.observable);
    if (graph.edges[id].label == graph.open_label) continue;
    if (detector < 0) {
      if (flips) question.boundary_of_edge[id] = 0;
    } else if (question.covers_component[graph.component[detector]]) {
      question.boundary_of_edge[id] = !question.asks_loop && flips == bool(side[detector]);
    }
  }
  list_boundary_arcs(graph, question);
  if (!question.asks_loop) return;
  for (EdgeId id : flipping) {
    const int32_t low = graph.edges[id].low;
    const Node start = low < 0 ? graph.boundary() : Node(low);
    if (question.seam.empty() || question.seam.back() != start) question.seam.push_back(start);
  }
}

// Finds the distances that hold before any growth.
class BareSurveyor {
 public:
  explicit BareSurveyor(const Graph& graph) : graph_(graph), no_growth_(graph.num_detectors) {}

  void survey(Question& question, bool keep_potentials) {
    const GrownGraph bare(graph_, question, no_growth_);
    if (question.asks_loop) {
      Steps shortest = kFar;
      for (Node start : question.seam) shortest = search_.shortest_odd_loop(bare, start, shortest);
      question.bare = {shortest};
      if (keep_potentials) label_from_boundary(bare, question.boundary_labels);
      return;
    }
    const uint32_t count = question.num_boundaries;
    question.bare.assign(question.num_answers(), kFar);
    if (keep_potentials) question.potentials.assign(size_t{graph_.num_detectors} * count, kFar);
    for (uint32_t from = 0; from < count; from++) {
      search_.from(bare, graph_.boundary() + from, kFar, [&](Node node, Steps distance) {
        if (node > graph_.boundary() + from) {
          question.bare[question.answer_of(from, node - graph_.boundary())] = distance;
        } else if (node < graph_.boundary() && keep_potentials) {
          question.potentials[size_t{node} * count + from] = distance;
          if (from == 0) question.sorted_potentials.push_back(distance);
        }
        return true;
      });
    }
  }

  void survey_boundary_distance(GapPlan& plan) {
    Question& whole = *(plan.whole_boundary = std::make_shared<Question>());
    whole.num_boundaries = 1;
    whole.boundary_of_edge.assign(graph_.num_boundary_edges, 0);
    list_boundary_arcs(graph_, whole);
    survey(whole, true);
    plan.boundary_distance = std::move(whole.potentials);
    plan.sorted_boundary_distance = std::move(whole.sorted_potentials);
  }

 private:
  void label_from_boundary(const GrownGraph& bare, std::vector<Steps>& labels) {
    search_.reset(bare.num_nodes());
    search_.offer(graph_.boundary(), 0);
    search_.run(kFar, [&](Node node, Steps distance) {
      const bool parity = search_.label(node) & 1;
      bare.for_each_arc(node, kFar, [&](Node to, Steps left, bool flips) {
        search_.offer(to, distance + left, parity ^ flips);
      });
    });
    for (Node node = 0; node < bare.num_nodes(); node++) labels.push_back(search_.label(node));
  }

  const Graph& graph_;
  const Clusters no_growth_;
  Dijkstra search_;
};

void survey(const Graph& graph, GapPlan& plan) {
  BareSurveyor surveyor(graph);
  size_t room = std::max(kPotentialsInAll, kPotentialsPerDetector * graph.num_detectors);
  for (auto& question : plan.questions) {
    if (!question->bare.empty()) continue;  // Shared, and surveyed already.
    const size_t needed = (size_t{graph.num_detectors} + 1) * question->num_boundaries;
    surveyor.survey(*question, needed <= room);
    room -= question->potentials.size() + question->boundary_labels.size();
  }
  surveyor.survey_boundary_distance(plan);
}

}  // namespace

const std::vector<Steps>& Question::edge_potentials(const Graph& graph) const {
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

size_t GapPlan::num_answers() const {
  size_t total = 0;
  for (const auto& question : questions) total += question->num_answers();
  return total;
}

std::vector<Steps> GapPlan::bare() const {
  std::vector<Steps> all;
  for (const auto& question : questions) {
    all.insert(all.end(), question->bare.begin(), question->bare.end());
  }
  return all;
}

bool GapPlan::has_bulk_loops() const {
  return std::any_of(questions.begin(), questions.end(),
                     [](const auto& question) { return question->asks_loop; });
}

std::shared_ptr<GapPlan> plan_observable_gaps(const Graph& graph) {
  std::vector<std::vector<EdgeId>> flipping(graph.num_observables);
  for (EdgeId id = 0; id < graph.edges.size(); id++) {
    for (uint32_t observable : graph.labels[graph.edges[id].label]) {
      flipping[observable].push_back(id);
    }
  }
  auto plan = std::make_shared<GapPlan>();
  plan->is_of_observables = true;
  std::shared_ptr<Question> never_flipped;  // One serves all the observables that nothing flips.
  for (uint32_t observable = 0; observable < graph.num_observables; observable++) {
    if (flipping[observable].empty() && never_flipped) {
      plan->questions.push_back(never_flipped);
      continue;
    }
    const auto question = plan->questions.emplace_back(std::make_shared<Question>());
    question->observable = observable;
    split_boundary(graph, flipping[observable], *question);
    if (flipping[observable].empty()) never_flipped = question;
  }
  survey(graph, *plan);
  return plan;
}

std::shared_ptr<GapPlan> plan_pair_gaps(const Graph& graph, std::vector<int32_t> boundary_of_edge,
                                        uint32_t num_boundaries) {
  auto plan = std::make_shared<GapPlan>();
  if (num_boundaries >= 2) {
    Question& question = *plan->questions.emplace_back(std::make_shared<Question>());
    question.num_boundaries = num_boundaries;
    question.boundary_of_edge = std::move(boundary_of_edge);
    list_boundary_arcs(graph, question);
    question.covers_component.assign(graph.num_components, false);
    for (const auto& arcs : question.boundary_arcs) {
      for (const Arc& arc : arcs) question.covers_component[graph.component[arc.to]] = true;
    }
  }
  survey(graph, *plan);
  return plan;
}

}  // namespace gpudecode
