#pragma once

#include "arguments.cuh"

// Which shots sift_shots lists. plans/graph_stages.py has the same numbers.
enum { kAfterFirst, kWithoutFirst, kAfterSecond, kAfterBeliefs, kWithPriors, kWithoutPriors };

// For sift_shots. The schedule is that of model/graph/cascade.py.
struct SiftArguments : QueueArguments {
  int sieve;
  int plain_bound;
  int correlated_bound;
  int doubt_bound;
  int belief_bound;
  int belief_turns;
  int most_passes;
  int skips_second_stage;
  int is_correlated;
  int compares;  // A shot whose flips have changed since the first stage is in doubt too.
  int num_gaps;
  int flip_words;
  int words_per_shot;
  const unsigned char* wanted_gaps;  // By observable. Null if all are.
  const unsigned char* has_priors;   // By shot.
  const unsigned* shots;
  const unsigned* flipped_detectors;  // May be null.
  const unsigned* decoded_mask;
  const unsigned* flips;
  unsigned* earlier_flips;
  int* gap_steps;
  int* earlier_gaps;
  int* evidence;          // Rows of Evidence.
  unsigned char* stages;  // Null unless wanted.
};

// For cut_tile, merge_tile and end_tiles. Edges are the ensemble's, unless a comment says
// otherwise.
struct TileArguments : QueueArguments {
  int num_detectors;
  int words_per_shot;
  int flip_words;
  int num_gaps;
  int edge_words;
  int correction_words;
  int num_tile_edges;
  int is_first_tile;
  const int* tile_edges;
  const int* edges;
  const int* decoded_edge;  // By edge: the same in the decoded graph, or -1.
  const int* own_edge;      // The other way.
  const unsigned* flips_of_edge;
  const unsigned* decoded_mask;
  const unsigned* events;

  // What the stages make of one tile of a shot. Its correction has edges of the decoded graph.
  unsigned* case_events;
  const unsigned* case_corrections;
  const int* case_gaps;
  const int* case_evidence;
  const unsigned char* case_stages;

  unsigned* whole_corrections;
  unsigned* flips;
  int* gap_steps;
  int* evidence;
  unsigned char* stages;  // Null unless wanted.
};

// For propagate_edge_beliefs. The CPU's BeliefGraph has the tables, in which a *link* is an edge.
struct EdgeBeliefArguments : QueueArguments {
  int belief_turns;
  int has_two_sides;
  int units_per_step;
  int steps_per_unit;
  int words_per_shot;
  int has_own_weights;
  int is_serial;          // Some partners share a side.
  const int* first_step;  // By side. A step has a check for each worker, or -1.
  const int* step_checks;
  const int* detector_of_check;
  const int* end_starts;
  const int* ends;
  const int* first_link;    // By side.
  const int* link_weights;  // Rows of its weight alone, and in total.
  const int* partner_starts;
  const int* partners;              // Rows of PartnerRow.
  const int* link_updates;          // Each link as an update to its usual length. See `is_decoded`.
  const unsigned char* is_decoded;  // By link: whether its update numbers it in the decoded graph.
  const int* link_of_edge;

  const unsigned* events;
  const unsigned* herald_mask;
  const int* herald_starts;
  const int* herald_updates;
  const int* override_starts;
  const int* overrides;
  const int* weights_alone;  // Beside the overrides.

  int room_for_each;  // The updates of all the shots share one pool.
  int spare_room;
  unsigned* pool_used;
  int* believed;
  int* believed_spans;

  int heard_at;
  int told_at;
  int own_at;
};

// For run_ensemble. The graph is the ensemble's, and the schedule is that of
// model/graph/cascade.py.
struct EnsembleArguments : DecodeArguments {
  int belief_turns;
  int doubt_bound;
  int margin_bound;
  int most_passes;
  int passes_per_event;
  int searches_exactly;
  int noise;
  int sure_gap;
  int margin_per_pass;
  int doubtful_gap;

  int num_edges;
  int num_faults;
  int has_two_sides;
  const unsigned* side_masks;  // A row of detectors for each side.
  const unsigned char* edge_sides;
  const int* fault_of_edge;
  const int* pair_starts;   // By edge.
  const int* pairs;         // Rows of PairRow, in order.
  const int* fault_starts;  // By detector.
  const int* faults_of_detector;
  const int* fault_edges;           // Two each: of the decoded graph, or -1.
  const int* own_edge;              // By edge of the decoded graph.
  const int* weights_alone;         // Beside the overrides.
  const unsigned char* has_priors;  // By shot.
  const int* evidence;
  const unsigned* earlier_flips;
  const int* earlier_gaps;
  const int* fault_weights;
  const int* fault_detectors;  // Four each, or -1.
  const unsigned* fault_flips;
  const unsigned long long* fault_classes;
  const int* unseen_margins;  // By observable.

  int most_faults;  // In an explanation. A shot with more goes to the CPU.
  int lengths_at;
  int least_changed_at;
  int disturbed_at;
  int counts_at;
  int own_lengths_at;
  int is_used_at;
  int own_weights_at;
  int corrected_at;
  int savings_at;
  int unsorted_at;
  int lifted_at;
  int kept_at;
  int kept_faults_at;
  int base_at;
  int taken_at;
  int differences_at;
  int pieces_at;
  int owners_at;
  int found_gaps_at;
};

// A fault that flips two edges.
struct alignas(16) PairRow {
  int edge, other, fault, unused;
};

// A warp's arrays in global memory. `ensemble_arrays` in plans/ensemble.py sizes them.
struct EnsembleScratch {
  const EnsembleArguments& args;
  unsigned char* memory;

  enum Count { kNumDisturbed, kNumSavings, kNumCorrected };  // The last is for each side.

  SCRATCH(int, counts)
  SCRATCH(int, own_weights)  // By fault, with this shot's priors and heralds.
  SCRATCH(int, corrected)    // The edges of each side's latest correction.

  DEVICE bool has_own_weights() const { return args.herald_mask || args.overrides; }
  DEVICE int weight_of(int fault) const {
    return has_own_weights() ? own_weights()[fault] : args.fault_weights[fault];
  }

  // One lane calls `visit(edge)` for each edge of both corrections.
  template <class Visit>
  DEVICE void for_each_corrected(Visit visit) const {
    const int first = counts()[kNumCorrected], both = first + counts()[kNumCorrected + 1];
    FOR_LANES (at, 0, both) visit(corrected()[at < first ? at : at - first + args.capacity]);
    __syncwarp();
  }
};
