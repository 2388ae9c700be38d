#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "graph/graph.h"

namespace gpudecode {

struct JointTable;
struct SweepTable;

// One search problem, with the boundary node split into `num_boundaries` nodes that follow the
// detectors. It asks either for the distance between each pair of them, or, where an observable
// has logical loops in the bulk, for the shortest loop that flips it.
struct Question {
  static constexpr int32_t kNoBoundary = -1;

  bool asks_loop = false;
  uint32_t observable = 0;  // Read only when `asks_loop`.
  uint32_t num_boundaries = 0;
  std::vector<int32_t> boundary_of_edge;        // By boundary edge.
  std::vector<std::vector<Arc>> boundary_arcs;  // By boundary, sorted by length.
  std::vector<bool> covers_component;
  std::vector<Node> seam;   // Loops only: the boundary, and one end of each flipping inner edge.
  std::vector<Steps> bare;  // By answer: the gap before any growth, or kFar.

  // Distances before any growth. Empty where memory did not allow them.
  std::vector<Steps> potentials;         // By detector, then boundary.
  std::vector<Steps> sorted_potentials;  // From boundary 0.
  std::vector<Steps> boundary_labels;    // Loops only, by node: Dijkstra's label from the boundary.

  mutable std::once_flag sweep_table_made;
  mutable std::shared_ptr<const SweepTable> sweep_table;

  // By edge: the bare distance from boundary 0 to its nearer end. Made on first use.
  const std::vector<Steps>& edge_potentials(const Graph& graph) const;

  size_t num_answers() const {
    return asks_loop ? 1 : size_t{num_boundaries} * (num_boundaries - 1) / 2;
  }

  // Pairs are ordered (0, 1), (0, 2), ... (1, 2), ...
  size_t answer_of(size_t a, size_t b) const {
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

// The questions behind one row of gaps, and what the statistics need.
struct GapPlan {
  std::vector<std::shared_ptr<Question>> questions;
  std::shared_ptr<Question> whole_boundary;  // With the boundary as one node.
  std::vector<Steps> boundary_distance;      // By detector, before any growth.
  std::vector<Steps> sorted_boundary_distance;

  bool is_of_observables = false;

  size_t num_answers() const;
  std::vector<Steps> bare() const;  // By answer.
  bool has_bulk_loops() const;
  // Made on first use. Null unless the questions are the observables', and memory allows it.
  const JointTable* joint_table(const Graph& graph) const;

 private:
  mutable std::once_flag joint_table_made_;
  mutable std::shared_ptr<const JointTable> joint_table_;
};

// A question for each observable. With two boundaries, the first is the one that flips it.
std::shared_ptr<GapPlan> plan_observable_gaps(const Graph& graph);

std::shared_ptr<GapPlan> plan_pair_gaps(const Graph& graph, std::vector<int32_t> boundary_of_edge,
                                        uint32_t num_boundaries);

}  // namespace gpudecode
