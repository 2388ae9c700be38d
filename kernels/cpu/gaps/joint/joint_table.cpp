#include "gaps/joint/joint_table.h"

namespace gpudecode {
namespace {

void list_exits(JointTable& table) {
  using LabelledArc = JointTable::LabelledArc;
  std::vector<LabelledArc> ways;
  for (Node node = 0; node + 1 < table.boundary_distance.size(); node++) {
    const uint32_t first = table.first_exit.emplace_back(uint32_t(table.exits.size()));
    ways.clear();
    for (const LabelledArc* arc = table.arcs_of(node); arc->length < kFar; arc++) {
      const Steps rest = table.boundary_distance[arc->to];
      if (rest < kFar) ways.push_back({arc->to, arc->length + rest, arc->label});
    }
    const auto flips_alike = [&](const LabelledArc& way, const LabelledArc* other) {
      return std::ranges::all_of(table.words, [&](const JointTable::Word& word) {
        const FlipMask flips = other
                                   ? word.label_masks[other->label] ^ word.boundary_masks[other->to]
                                   : word.boundary_masks[node];
        return flips == (word.label_masks[way.label] ^ word.boundary_masks[way.to]);
      });
    };
    std::ranges::sort(ways, {}, [&](const LabelledArc& way) {
      return std::pair(way.length, !flips_alike(way, nullptr));
    });
    for (const LabelledArc& way : ways) {
      if (std::none_of(table.exits.begin() + first, table.exits.end(),
                       [&](const LabelledArc& other) { return flips_alike(way, &other); }))
        table.exits.push_back(way);
    }
    table.exits.push_back({0, kFar, 0});
  }
}

}  // namespace

JointTable::JointTable(const Graph& graph, const Survey& survey)
    : shortest_arc(graph.shortest_edge) {
  for (EdgeId id = 0; id < graph.num_boundary_edges; id++)
    shortest_exit = std::min(shortest_exit, graph.edges[id].length);
  std::vector<bool> flips_any(graph.num_components);
  for (const Edge& edge : graph.edges) {
    if (edge.high >= 0 && !graph.labels[edge.label].empty())
      flips_any[graph.component[edge.high]] = true;
  }
  words.resize((graph.num_observables + kMaskBits - 1) / kMaskBits);
  for (Word& word : words) {
    word.label_masks.resize(graph.labels.size());
    word.boundary_masks.resize(size_t{graph.num_detectors} + 1);
    word.inner_masks.resize(graph.num_detectors);
  }
  const auto bit_of = [](uint32_t observable) { return FlipMask{1} << observable % kMaskBits; };
  for (size_t label = 0; label < graph.labels.size(); label++) {
    for (const uint32_t k : graph.labels[label])
      words[k / kMaskBits].label_masks[label] |= bit_of(k);
  }
  for (uint32_t k = 0; k < graph.num_observables; k++) {
    if (survey.loop_sets[k]->in_bulk) words[k / kMaskBits].with_bulk_loops |= bit_of(k);
  }

  Dijkstra search;
  search.reset(size_t{graph.num_detectors} + 1);
  const auto propose = [&](Node from, Node to, Steps distance, uint32_t label) {
    if (distance >= search.distance(to)) return;
    search.propose(to, distance);
    for (Word& word : words)
      word.boundary_masks[to] = word.boundary_masks[from] ^ word.label_masks[label];
  };
  for (Node node = 0; node < graph.num_detectors; node++) {
    first_arc.push_back(uint32_t(arcs.size()));
    for (const Arc& arc : graph.arcs_of(node)) {
      const int32_t label = graph.edges[arc.edge].label;
      if (label == graph.open_label || !flips_any[graph.component[node]]) continue;
      arcs.push_back({arc.to, arc.length, uint32_t(label)});
      edges.push_back(arc.edge);
      if (arc.to == graph.boundary()) propose(arc.to, node, arc.length, label);
      if (arc.to == graph.boundary() || graph.labels[label].empty()) continue;
      if (node < arc.to) seam.push_back(arc.edge);
      for (Word& word : words) word.inner_masks[node] |= word.label_masks[label];
    }
    arcs.push_back({graph.boundary(), kFar, 0});
    edges.emplace_back();
    most_arcs = std::max(most_arcs, arcs.size() - first_arc.back());
  }
  first_arc.push_back(uint32_t(arcs.size()));
  std::ranges::sort(seam, {}, [&](EdgeId id) { return std::pair(graph.edges[id].length, id); });
  search.run(kFar, [&](Node node, Steps distance) {
    for (const LabelledArc* arc = arcs_of(node); arc->length < kFar; arc++) {
      if (arc->to != graph.boundary()) propose(node, arc->to, distance + arc->length, arc->label);
    }
  });
  for (Node node = 0; node < graph.num_detectors; node++)
    boundary_distance.push_back(search.distance(node));
  boundary_distance.push_back(0);
  if (!search.reached().empty()) list_exits(*this);
}

const JointTable& Survey::joint_table(const Graph& graph) const {
  std::call_once(joint_table_made_,
                 [&] { joint_table_ = std::make_shared<JointTable>(graph, *this); });
  return *joint_table_;
}

}  // namespace gpudecode
