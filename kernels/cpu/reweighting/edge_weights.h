#pragma once

#include <cmath>

#include "graph/shot_lengths.h"

namespace gpudecode {

// A user's natural-log weights, a row for each shot. Python has checked them.
struct EdgeWeights {
  // In `edge_of_column`: a column that is not decoded, and one that changes the graph itself.
  static constexpr int32_t kUnused = -1, kNeedsRebuilding = -2;
  static constexpr double kDbPerNat = 4.3429448190325175;

  const double* values;
  const int64_t* starts;   // Null if the rows are dense.
  const int32_t* columns;  // Beside `values`, unless the rows are dense.
  std::span<const int32_t> edge_of_column;
  uint8_t* needs_rebuilding;  // By shot. The caller decodes these on a graph of their own.

  // Returns false if the shot needs a graph of its own. Removing an edge can change which
  // components are decoded, and which side of a cut is which, but only the statistics can tell.
  bool apply(const Graph& graph, size_t shot, double step_db, bool has_stats,
             ShotLengths& lengths) const {
    // Up to this length, no path can overflow.
    const double longest = std::max<double>(graph.longest_edge, kFar / 4 / (graph.num_decoded + 2));
    const size_t first = starts ? size_t(starts[shot]) : shot * edge_of_column.size();
    const size_t end = starts ? size_t(starts[shot + 1]) : first + edge_of_column.size();
    for (size_t at = first; at < end; at++) {
      const int32_t edge = edge_of_column[starts ? size_t(columns[at]) : at - first];
      if (edge == kUnused) continue;
      if (edge == kNeedsRebuilding) return false;
      const double halves = kDbPerNat * values[at] / (2 * step_db) + 0.5;
      if (values[at] == INFINITY) {
        if (has_stats) return false;
        lengths.set(edge, kFar);
      } else if (2 * halves >= longest + 2) {
        return false;
      } else {
        lengths.set(edge, 2 * std::max(1, Steps(halves)));
      }
    }
    return true;
  }
};

}  // namespace gpudecode
