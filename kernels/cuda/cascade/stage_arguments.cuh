#pragma once

#include "arguments.cuh"

// For sift_shots. Lengths are in steps.
struct SiftArguments : QueueArguments {
  int stage;
  int bound;         // How far the stage has looked for gaps.
  int doubt;         // A shot with a gap within this goes on.
  int goes_to_host;  // For the stages that the device lacks.
  int last_bound;    // The gaps that are reported.
  int num_gaps;
  int flip_words;
  int compares;  // A shot whose flips have changed since the last stage is in doubt too.
  const unsigned* flips;
  unsigned* earlier_flips;
  int* gap_steps;
  unsigned char* stages;  // Null unless wanted.
  int* evidence;          // Rows of Evidence, or null.
  int words_per_shot;
  const unsigned* shots;
  const unsigned* flipped_detectors;
  const unsigned* decoded_mask;
};

// For run_ensemble. The graph is the ensemble's, and the schedule is that of
// model/graph/cascade.py.
struct EnsembleArguments : DecodeArguments {
  int correlated_bound;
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
  const unsigned* observed_mask;
  const unsigned* shots;
  const unsigned* flipped_detectors;
  const int* fault_weights;
  const int* fault_detectors;  // Four each, or -1.
  const unsigned* fault_flips;
  const unsigned long long* fault_classes;
  const int* unseen_margins;  // By observable.
  unsigned char* stages;

  int most_faults;  // In an explanation. A shot with more goes to the CPU.
  int lengths_at;
  int least_changed_at;
  int disturbed_at;
  int counts_at;
  int is_heralded_at;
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
  int second_stage_at;
};

// A fault that flips two edges.
struct alignas(16) PairRow {
  int edge, other, fault, unused;
};

// A warp's arrays in global memory. `ensemble_arrays` in plans/graph_cascade.py sizes them.
struct EnsembleScratch {
  const EnsembleArguments& args;
  unsigned char* memory;

  enum Count { kNumDisturbed, kNumSavings, kNumCorrected };  // The last is for each side.

  SCRATCH(int, counts)
  SCRATCH(int, own_weights)  // By fault, with this shot's heralds, if the model has any.
  SCRATCH(int, corrected)    // The edges of each side's latest correction.

  DEVICE int weight_of(int fault) const {
    return args.herald_mask ? own_weights()[fault] : args.fault_weights[fault];
  }

  // One lane calls `visit(edge)` for each edge of both corrections.
  template <class Visit>
  DEVICE void for_each_corrected(Visit visit) const {
    const int first = counts()[kNumCorrected], both = first + counts()[kNumCorrected + 1];
    FOR_LANES (at, 0, both) visit(corrected()[at < first ? at : at - first + args.capacity]);
    __syncwarp();
  }
};
