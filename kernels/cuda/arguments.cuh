#pragma once

#include "shared/gap_kinds.cuh"
#include "shared/rules.cuh"
#include "warp.cuh"

// Each kernel takes one of these structs. The host reads them to learn their fields, so keep to one
// field a line.

// Places in `status`, which starts at zero. A shot s is stored as `num_shots - s`, so that the
// maximum is the first shot and zero is none.
enum Status { kNumForHost, kNoCorrection, kBadValue };
enum Stat { kGrowthRounds, kClusterNodes, kExtraRounds, kExtraNodes, kVisitedNodes, kNumStats };

using rules::kFar;

// For a kernel that takes a list of shots, and passes some on to a later one. Counts start at zero.
// A long list is shared among several launches, so that each ends in time.
struct QueueArguments {
  int num_shots;
  int first_ticket;
  int most_tickets;
  const int* listed;  // Null for every shot.
  const unsigned* num_listed;
  unsigned* tickets_taken;
  int* passed_on;
  unsigned* num_passed_on;
  unsigned* status;
  unsigned* needs_host;  // By shot.

  long long workspace_bytes;  // For each warp.
  unsigned char* global_workspaces;
};

// Calls `visit(shot)` in all lanes, for each shot that this warp is the first to reach.
template <class Visit>
DEVICE void for_each_queued(const QueueArguments& args, Visit visit) {
  for (;;) {
    // Read first, so that it is on its way while the ticket is.
    const int count = args.listed ? int(*args.num_listed) : args.num_shots;
    const int ticket = args.first_ticket + take_tickets(args.tickets_taken, 1);
    if (ticket - args.first_ticket >= args.most_tickets || ticket >= count) return;
    visit(args.listed ? args.listed[ticket] : ticket);
  }
}

// For a quick kernel, whose warps take even shares.
template <class Visit>
DEVICE void for_each_in_turn(const QueueArguments& args, Visit visit) {
  const int count = args.listed ? int(*args.num_listed) : args.num_shots;
  for (int at = int(thread_id() / kWarpLanes); at < count; at += int(thread_count() / kWarpLanes)) {
    visit(args.listed ? args.listed[at] : at);
  }
}

// All lanes call this, each with its own shot.
DEVICE void pass_on(const QueueArguments& args, bool wants, int shot) {
  const unsigned lanes = votes(wants);
  if (!lanes) return;
  const int first = take_tickets(args.num_passed_on, __popc(lanes));
  if (wants) args.passed_on[first + count_below_lane(lanes)] = shot;
}

DEVICE void leave_to_host(const QueueArguments& args, int shot) {
  if (lane_id() == 0) args.needs_host[shot] = 1;
}

DEVICE void report_no_correction(const QueueArguments& args, int shot) {
  if (lane_id() == 0) atomicMax(args.status + kNoCorrection, unsigned(args.num_shots - shot));
}

DEVICE unsigned char* global_workspace(const QueueArguments& args) {
  return args.global_workspaces + thread_id() / kWarpLanes * args.workspace_bytes;
}

// An array in a warp's `memory`, at the place that the host gives in the argument `name_at`.
#define SCRATCH(Item, name) \
  DEVICE Item* name() const { return reinterpret_cast<Item*>(memory + args.name##_at); }

// For pack_shots.
struct PackArguments {
  long long address;  // Of the caller's array, which may have any strides.
  long long shot_stride;
  long long column_stride;
  long long one;           // The bits of the value 1 in the array's type.
  long long zero_ignores;  // Bits that may be set in a zero: the sign of a float.
  int item_bytes;
  int is_packed;
  int num_columns;
  int num_shots;
  int words_per_shot;
  unsigned* shots;
  unsigned* status;
};

// For flip_events. A row of targets is a row of events, then a row of flips.
struct FlipArguments {
  int num_shots;
  int num_detectors;
  int words_per_shot;
  int flip_words;
  const unsigned* shots;
  const unsigned* flipped_detectors;
  const unsigned* herald_mask;
  const int* herald_flip_starts;  // By detector.
  const int* herald_flips;        // Detectors, and past them observables.
  unsigned* events;
  unsigned* assumed_flips;
};

// For one pass over a chunk's shots. The boundary is node `num_detectors`. A terminal is one
// boundary of one loop set: each observable has two. Tables that a pass does without are null.
struct DecodeArguments : QueueArguments {
  int num_detectors;
  int num_boundary_edges;
  const int* first_arc;
  const int* arcs;  // Rows, as are the edges and the updates. See below.
  const int* edges;
  const int* edge_lengths;
  const unsigned* decoded_mask;
  const unsigned* first_block;
  const unsigned char* neighbor_blocks;

  // One word of observables.
  const unsigned* edge_flips;
  const unsigned* label_flips;
  unsigned unflagged_lanes;  // All ones if the blocks' flags do not cover this word.
  int flip_words;

  int gap;
  int limit;  // The least gap that is out of bounds.
  int num_terminals;
  int num_gaps;
  const int* potentials;           // By detector, then terminal: the distance before any growth.
  const int* sorted_potentials;    // By loop set, from its first terminal.
  const int* gap_of_pair;          // By two terminals. -1 unless they are a pair in one loop set.
  const int* bare;                 // By gap.
  const unsigned* edge_terminals;  // By boundary edge.
  const int* edge_potentials;  // By edge: how far its nearer end is from where any search starts.
  int first_gap;
  int end_gap;
  int bucket_width;
  int layer_shift;
  int layers_needed;  // Negative if layers cannot tell.
  unsigned long long all_layers;

  const int* boundary_distance;
  int extra_reach;  // For the statistics: extra growth engulfs what is nearer than this.
  int nodes_near_boundary;
  int adds_to_stats;

  // Lists of updates, which change a shot's lengths.
  const unsigned* herald_mask;
  const int* herald_starts;  // By detector.
  const int* herald_updates;
  const unsigned* first_corrections;
  const int* partner_starts;  // By edge of the first pass.
  const int* partner_updates;
  const int* override_starts;  // By shot.
  const int* overrides;
  const int* lengthens;       // By shot: whether any override makes its edge longer.
  const int* believed;        // Updates, from propagate_edge_beliefs.
  const int* believed_spans;  // Rows of BelievedSpan.
  int barred;                 // No update shortens an override of this length or more. Or 0.
  int has_bulk_loops;

  int words_per_shot;
  int correction_words;
  int first_correction_words;
  const unsigned* events;

  int capacity;         // Nodes in one warp's workspace.
  int change_capacity;  // Changed edges.
  int peels;            // It finds the correction's edges, and not its flips.
  int is_first_pass;    // It leaves out the edges that a shot's own lengths have explained.
  int defers_failure;   // A shot with no correction here may have one on the CPU.

  unsigned* corrections;  // A pass that peels writes these rows of edges, and nothing else.
  unsigned* flips;
  int* gap_steps;
  long long* stats;  // Null unless wanted.
};

// One load reads a whole row.
struct alignas(16) ArcRow {
  int to, length, edge;
  int onward;  // The shortest inner edge of `to`.
};
struct alignas(8) EdgeRow {
  int low, high;
};
struct alignas(16) UpdateRow {
  int edge, length, low, high;
};

// A shot's updates to edges of the decoded graph, and then to the ensemble's other edges.
struct alignas(16) BelievedSpan {
  int first, middle, end, unused;
};

DEVICE ArcRow arc_at(const DecodeArguments& args, int arc) {
  return reinterpret_cast<const ArcRow*>(args.arcs)[arc];
}
DEVICE EdgeRow edge_at(const DecodeArguments& args, int edge) {
  return reinterpret_cast<const EdgeRow*>(args.edges)[edge];
}

// For finish_shots.
struct FinishArguments {
  int num_shots;
  int num_observables;
  int flip_words;
  int packs_predictions;
  int num_terminals;  // Zero unless there are third boundaries.
  int num_gaps;
  const int* gap_of_pair;
  int gap;
  int limit;
  long long bound_steps;
  double step_db;
  int all_gaps_on_host;
  // A cascade's calibration. `most_gaps` is null without one.
  long long rival_slope;
  long long floor;
  long long ceiling;
  long long per_doubt;
  long long per_size;
  long long easy_ceiling;
  long long easy_per_size;
  long long near_gap;
  long long for_near_rival;
  long long widest;
  long long offset_shift;
  const int* offsets;
  const int* most_gaps;
  const int* evidence;  // Rows of Evidence.
  const unsigned* flipped_observables;
  const unsigned* assumed_flips;
  const unsigned* flips;
  const unsigned* needs_host;
  int* gap_steps;
  unsigned* status;
  int* host_shot_numbers;
  unsigned char* predictions;
  double* gaps_db;
  long long* stats;
};

// For gather_host_shots and insert_host_results.
struct HostArguments {
  int num_host_shots;
  int words_per_shot;
  int prediction_bytes;
  int num_gaps;
  const int* host_shot_numbers;
  const unsigned* shots;
  unsigned* host_shots;
  const unsigned char* host_predictions;
  const double* host_gaps_db;
  const long long* host_stats;
  const unsigned char* host_stages;
  unsigned char* stages;
  unsigned char* predictions;
  double* gaps_db;
  long long* stats;
};

// For sample_shots. SamplerTables in the CPU engine describes the tables.
struct SampleArguments {
  unsigned long long seed;
  unsigned long long first_shot;
  int num_shots;
  int num_observables;
  int words_per_shot;
  int flip_words;
  int least_total;
  int num_totals;
  const unsigned long long* total_limits;
  long long num_rare;
  const unsigned* aliases;
  int num_coins;
  const unsigned* coin_limits;
  const unsigned* targets;
  const unsigned* postselected;  // A row of detectors, or null.
  const unsigned* flipped_detectors;
  unsigned* shots;
  unsigned* true_flips;
  unsigned char* is_discarded;
};

// For count_shots. Tally in the CPU engine describes the counts.
struct CountArguments {
  int num_shots;
  int num_gaps;
  int flip_words;
  int prediction_bytes;
  int bins_every_gap;
  double bound_db;
  long long above_bound_place;
  const unsigned char* predictions;  // Packed.
  const unsigned* true_flips;
  const double* gaps_db;
  const long long* stats;
  const unsigned char* stages;        // Counted in place of rounds.
  const unsigned char* is_discarded;  // Null if none is.
  unsigned long long* totals;
  unsigned* gap_counts;
  unsigned* round_counts;
};
