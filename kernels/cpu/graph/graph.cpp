#include "graph/graph.h"

#include <bit>
#include <numeric>
#include <tuple>

namespace gpudecode {
namespace {

void list_arcs(Graph& graph) {
  graph.first_arc.assign(size_t{graph.num_detectors} + 1, 0);
  for (const Edge& edge : graph.edges) {
    if (edge.low >= 0) graph.first_arc[edge.low + 1]++;
    if (edge.high >= 0) graph.first_arc[edge.high + 1]++;
  }
  std::partial_sum(graph.first_arc.begin(), graph.first_arc.end(), graph.first_arc.begin());
  graph.arcs.resize(graph.first_arc.back());
  std::vector<uint32_t> next = graph.first_arc;
  for (EdgeId id = 0; id < graph.edges.size(); id++) {
    const Edge& edge = graph.edges[id];
    const Node low = edge.low >= 0 ? Node(edge.low) : graph.boundary();
    if (edge.low >= 0) graph.arcs[next[edge.low]++] = {Node(edge.high), edge.length, id};
    if (edge.high >= 0) graph.arcs[next[edge.high]++] = {low, edge.length, id};
  }
  for (Node node = 0; node < graph.num_detectors; node++) {
    std::sort(graph.arcs.begin() + graph.first_arc[node], graph.arcs.begin() + next[node],
              [](const Arc& a, const Arc& b) {
                return std::tie(a.length, a.edge) < std::tie(b.length, b.edge);
              });
  }
}

// Labels the components, and returns the greatest depth in their spanning trees.
int64_t find_components(Graph& graph) {
  graph.component.assign(graph.num_detectors, kNoNode);
  std::vector<std::pair<Node, int64_t>> reached;
  int64_t deepest = 0;
  for (Node root = 0; root < graph.num_detectors; root++) {
    if (graph.component[root] != kNoNode) continue;
    graph.component[root] = graph.num_components;
    reached.assign(1, {root, 0});
    for (size_t next = 0; next < reached.size(); next++) {
      const auto [node, depth] = reached[next];
      deepest = std::max(deepest, depth);
      for (const Arc& arc : graph.arcs_of(node)) {
        if (arc.to == graph.boundary() || graph.component[arc.to] != kNoNode) continue;
        graph.component[arc.to] = graph.num_components;
        reached.emplace_back(arc.to, depth + arc.length);
      }
    }
    graph.num_components++;
  }
  return deepest;
}

}  // namespace

void Graph::index() {
  for (const auto& observables : labels) {
    FlipMask mask = 0;
    for (uint32_t observable : observables) {
      if (observable < kMaskBits) mask |= FlipMask{1} << observable;
    }
    label_masks.push_back(mask);
  }
  for (const Edge& edge : edges) {
    num_boundary_edges += edge.low < 0;
    has_parallel_edges |=
        &edge != edges.data() && (&edge)[-1].low == edge.low && (&edge)[-1].high == edge.high;
    longest_edge = std::max(longest_edge, edge.length);
    if (edge.low < 0) continue;
    shortest_edge = std::min(shortest_edge, edge.length);
    detectors_per_step = std::max(detectors_per_step, double(edge.high - edge.low) / edge.length);
  }
  for (uint8_t byte : decoded_mask) num_decoded += std::popcount(byte);
  list_arcs(*this);
  span = 2 * (find_components(*this) + longest_edge);
}

std::pair<EdgeId, EdgeId> Graph::parallel_edges(EdgeId edge) const {
  const auto alike = [&](EdgeId other) {
    return edges[other].low == edges[edge].low && edges[other].high == edges[edge].high;
  };
  EdgeId first = edge, last = edge + 1;
  while (first > 0 && alike(first - 1)) first--;
  while (last < edges.size() && alike(last)) last++;
  return {first, last};
}

}  // namespace gpudecode
