#include "graph/repetition.h"

#include <tuple>

#include "graph/graph.h"

namespace gpudecode {

Repetition find_repetition(const Graph& graph) {
  const auto alike = [&](Node a, Node b) {
    const auto seen_from = [&](Node from) {
      return [&, from](const Arc& arc) {
        const Node offset = arc.to == graph.boundary() ? 0 : arc.to - from;
        return std::tuple(offset, arc.length, graph.edges[arc.edge].label);
      };
    };
    return std::ranges::equal(graph.arcs_of(a), graph.arcs_of(b), {}, seen_from(a), seen_from(b));
  };
  // The least period of a sample, from the longest prefix of it that is also a suffix.
  const Node size = std::min<Node>(graph.num_detectors / 2, 1 << 16);
  const Node start = (graph.num_detectors - size) / 2;
  std::vector<Node> border(size + 1);
  for (Node at = 1, length = 0; at < size; at++) {
    while (length > 0 && !alike(start + at, start + length)) length = border[length];
    border[at + 1] = length += alike(start + at, start + length);
  }
  Repetition found{start, start + size, size - border[size]};
  if (found.period == 0 || found.period > size / 4) return {};
  while (found.first > 0 && alike(found.first - 1, found.first - 1 + found.period)) found.first--;
  while (found.end < graph.num_detectors && alike(found.end, found.end - found.period)) found.end++;
  return found;
}

}  // namespace gpudecode
