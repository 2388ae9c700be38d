#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "gaps/survey/partial_map.h"
#include "graph/graph.h"

namespace gpudecode {

struct JointTable;
struct SweepTable;

// The logical loops behind one observable's gap, or behind the gaps between boundaries. The
// boundary node is split into `num_boundaries` nodes that follow the detectors, and a gap is the
// distance between two of them. Where loops lie in the bulk, it is the shortest that flips the
// observable.
struct LogicalLoops {
  static constexpr int32_t kNoBoundary = PartialMap::kAbsent;

  bool in_bulk = false;
  uint32_t observable = 0;  // Read only when `in_bulk`.
  uint32_t num_boundaries = 0;
  PartialMap boundary_of_edge;                  // By boundary edge.
  std::vector<std::vector<Arc>> boundary_arcs;  // By boundary, sorted by length.
  PartialMap covered_components;
  std::vector<Node> seam;   // Loops only: the boundary, and one end of each flipping inner edge.
  std::vector<Steps> bare;  // By gap: the gap before any growth, or kFar.

  // Distances before any growth. Empty where memory did not allow them.
  std::vector<Steps> potentials;         // By detector, then boundary.
  std::vector<Steps> sorted_potentials;  // From boundary 0.

  mutable std::once_flag sweep_table_made;
  mutable std::shared_ptr<const SweepTable> sweep_table;

  // By edge: the bare distance from boundary 0 to its nearer end. Made on first use.
  const std::vector<Steps>& edge_potentials(const Graph& graph) const;

  size_t num_gaps() const {
    return in_bulk ? 1 : size_t{num_boundaries} * (num_boundaries - 1) / 2;
  }

  // Pairs are ordered (0, 1), (0, 2), ... (1, 2), ...
  size_t gap_of_pair(size_t a, size_t b) const {
    if (a > b) std::swap(a, b);
    return a * (2 * num_boundaries - a - 1) / 2 + (b - a - 1);
  }

  Steps potential(Node detector, uint32_t boundary) const {
    return potentials[size_t{detector} * num_boundaries + boundary];
  }

 private:
  mutable std::once_flag edge_potentials_made_;
  mutable std::vector<Steps> edge_potentials_;
};

// What is known before any growth about the loops behind one row of gaps.
struct Survey {
  std::vector<std::shared_ptr<LogicalLoops>> loop_sets;  // One for each observable, or just one.
  std::shared_ptr<LogicalLoops> whole_boundary;          // With the boundary as one node.
  std::vector<Steps> boundary_distance;                  // By detector.
  std::vector<Steps> sorted_boundary_distance;
  std::vector<Steps> bare;  // By gap.

  bool is_of_observables = false, has_bulk_loops = false;
  bool is_two_sided = true;  // Every loop set has two boundaries, and potentials.
  bool fits_sweeps = true, fits_joint_table = false;

  size_t num_gaps() const { return bare.size(); }
  const JointTable& joint_table(const Graph& graph) const;  // Made on first use.

 private:
  mutable std::once_flag joint_table_made_;
  mutable std::shared_ptr<const JointTable> joint_table_;
};

// A loop set for each observable. With two boundaries, the first is the one that flips it.
std::shared_ptr<Survey> survey_observables(const Graph& graph);

std::shared_ptr<Survey> survey_pairs(const Graph& graph, std::vector<int32_t> boundary_of_edge,
                                     uint32_t num_boundaries);

}  // namespace gpudecode
