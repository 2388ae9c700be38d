#pragma once

#include "cascade/short_lanes.h"
#include "graph/shot_lengths.h"
#include "lists.h"

namespace gpudecode {

struct GraphCascade;
struct Tile;

// The part of a cascade's graph that lies in one tile, numbered for belief propagation. Checks and
// edges go by side. A weight is in the units of rules.cuh, twice over, ready to fill a vector.
struct BeliefGraph {
  struct Partner {
    uint32_t edge;
    int32_t weight;  // Of the error that flips both edges.
    int32_t back;    // The same error's place among the partners of `edge`.
  };
  struct Weights {
    int32_t alone, total;
  };

  uint32_t first_check[3], first_edge[3];  // By side.
  std::vector<Node> detectors;             // By check.
  std::vector<EdgeId> edges;               // Sorted within a side, as `detectors` is.
  Lists<uint32_t> ends;                    // By check: twice an edge, and 1 at its high end.
  std::vector<Weights> weights;
  Lists<Partner> partners;
  Node least_detector = 0;
  std::vector<uint32_t> check_of_detector;  // From the least.

  BeliefGraph(const GraphCascade& cascade, const Tile& range);
};

// Sum-product belief propagation on a matching graph, with a shot in each lane. It ends in shorter
// lengths for the edges that it believes in, which is belief-find (arXiv:2203.04948).
template <int kVectors>
class EdgeBeliefs {
 public:
  using Lanes = ShortLanes<kVectors>;
  static constexpr int kShots = Lanes::kCount;

  struct Heard {
    Lanes prior, from_end[2];
  };
  struct Told {
    Lanes likeliest;      // The partner that does most for the prior.
    Lanes without_it;     // The prior without that one.
    Lanes to_all, to_it;  // What the partners are told.
  };

  explicit EdgeBeliefs(const GraphCascade& cascade) : cascade_(cascade) {}

  void start(const BeliefGraph& graph);
  void fire(int lane, Node detector);
  void weigh(int lane, Update own_length);
  void lighten(int lane, Update herald_update);
  void run(int num_lanes, bool uses_avx2);
  std::span<const Update> shortened(int lane) const { return shortened_[lane]; }

 private:
  struct Own {
    Lanes alone, total;
  };

  Own& own_of(EdgeId edge);
  int belief_of(Steps weight) const;
  void run_portably(int num_lanes);
  GPUDECODE_AVX2 void run_with_avx2(int num_lanes);
  GPUDECODE_INLINE void take_turns(int num_lanes);
  GPUDECODE_INLINE void sweep_checks(int side);
  GPUDECODE_INLINE void tell_partners(int side);
  GPUDECODE_INLINE void hear_partners(int side);
  GPUDECODE_INLINE void list_shortened(int num_lanes);

  const GraphCascade& cascade_;
  const BeliefGraph* graph_ = nullptr;
  std::vector<Lanes> fired_;  // By check.
  std::vector<Own> own_;      // By edge. Empty unless a shot has weights of its own, or heralds.
  std::vector<Heard> heard_;
  std::vector<Told> told_;
  std::vector<Update> shortened_[kShots];
};

}  // namespace gpudecode
