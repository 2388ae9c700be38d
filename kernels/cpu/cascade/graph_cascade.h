#pragma once

#include "cascade/explanations.h"
#include "run/engine.h"

namespace gpudecode {

// model/graph/cascade.py says what each is for.
struct StageSchedule {
  Steps plain_bound, correlated_bound, margin_bound;
  int32_t most_passes;
  Steps noise, sure_gap, margin_per_pass, doubtful_gap;
};

// A fault that flips two edges, listed under the first.
struct EdgePair {
  EdgeId other;
  Fault fault;
};

// The tables of the cascade for a graph-like model. docs/cascade.md has the method.
struct GraphCascade final : Cascade {
  StageSchedule schedule;
  Graph graph;  // For the ensemble: the observed components, and those correlated with them.
  std::vector<int32_t> decoded_edge;      // By edge: the same in the engine's graph, or -1.
  std::vector<uint8_t> side_of_detector;  // 0 or 1. Passes take the sides in turn.
  bool has_two_sides = false;
  Lists<Update> partners, herald_updates;
  FaultTable faults;
  std::vector<Fault> fault_of_edge;
  Lists<EdgePair> pairs;  // By edge.
  Lists<EdgeId> edges_of_fault;

  std::unique_ptr<Worker> make_worker(GraphEngine& engine) const override;
  const ChangeableTable& changeable() const {  // Made when the first shot needs it.
    std::call_once(changeable_made_, [&] { changeable_.emplace(graph); });
    return *changeable_;
  }

 private:
  mutable std::once_flag changeable_made_;
  mutable std::optional<ChangeableTable> changeable_;
};

}  // namespace gpudecode
