#pragma once

// Each kernel takes one of these structs. The host reads this file to learn their fields, so keep
// to one field a line, each eight bytes wide.

// Places in `status`, which starts at zero. A shot s is stored as `num_shots - s`, so that the
// maximum is the first shot and zero is none.
enum Status { kNextShot, kNumSpilled, kNextSpilled, kNumForHost, kNoCorrection, kBadValue };
enum GapKind { kNoGap, kCluster, kBounded, kExtra, kExtraGraph };
enum Stat { kGrowthRounds, kClusterNodes, kExtraRounds, kExtraNodes, kVisitedNodes, kNumStats };

constexpr int kFar = 1 << 29;

// For pack_shots.
struct PackArguments {
  long long address;  // Of the caller's array, which may have any strides.
  long long shot_stride;
  long long column_stride;
  long long item_bytes;
  long long one;           // The bits of the value 1 in the array's type.
  long long zero_ignores;  // Bits that may be set in a zero: the sign of a float.
  long long is_packed;
  long long num_columns;
  long long num_shots;
  long long words_per_shot;
  unsigned* shots;
  unsigned* status;
};

// For decode_in_shared_memory and decode_in_global_memory. The boundary is node `num_detectors`.
// A terminal is one boundary of one question: each observable has two.
struct DecodeArguments {
  long long num_detectors;
  const int* first_arc;
  const int* arc_to;
  const int* arc_length;
  const int* arc_edge;
  const int* edge_low;
  const int* edge_high;
  const unsigned* edge_flips;
  const unsigned* decoded_mask;
  const unsigned* flipped_detectors;
  long long num_terminals;
  long long num_answers;
  const int* potentials;         // By detector, then terminal: the distance before any growth.
  const int* sorted_potentials;  // By question, from its first terminal.
  const int* answer_of;          // By two terminals. -1 unless they are a pair in one question.
  const int* bare;               // By answer.
  const int* boundary_distance;
  long long bucket_width;
  long long gap;
  long long limit;        // The least gap that is out of bounds.
  long long extra_bound;  // How far extra growth goes. Negative for none.
  long long nodes_near_boundary;
  long long num_shots;
  long long words_per_shot;
  const unsigned* shots;
  long long capacity;  // Nodes in one warp's workspace.
  long long workspace_bytes;
  unsigned char* global_workspaces;
  unsigned* status;
  int* spilled;
  unsigned* flips;
  int* gap_steps;
  long long* stats;  // Null unless wanted.
};

// For finish_shots.
struct FinishArguments {
  long long num_shots;
  long long num_observables;
  long long flipped_observables;
  long long packs_predictions;
  long long num_terminals;
  long long num_answers;
  const int* answer_of;
  long long gap;
  long long limit;
  long long bound_steps;
  double step_db;
  long long all_gaps_on_host;
  long long words_per_shot;
  const unsigned* shots;
  const unsigned* flips;
  int* gap_steps;
  unsigned* status;
  int* host_shot_numbers;
  unsigned* host_shots;
  unsigned char* predictions;
  double* gaps_db;
  long long* stats;
};

// For insert_host_gaps.
struct InsertArguments {
  long long num_host_shots;
  long long num_answers;
  const int* host_shot_numbers;
  const double* host_gaps_db;
  const long long* host_stats;
  double* gaps_db;
  long long* stats;
};

// For sample_shots. SamplerTables in the CPU engine describes the tables.
struct SampleArguments {
  unsigned long long seed;
  unsigned long long first_shot;
  long long num_shots;
  long long num_observables;
  long long words_per_shot;
  long long least_total;
  long long num_totals;
  const unsigned long long* total_limits;
  long long num_rare;
  const unsigned* aliases;
  long long num_coins;
  const unsigned* coin_limits;
  const unsigned* targets;
  unsigned* shots;
  unsigned* true_flips;
};

// For count_shots. Tally in the CPU engine describes the counts.
struct CountArguments {
  long long num_shots;
  long long num_answers;
  long long flipped_observables;
  long long bins_every_gap;
  double bound_db;
  long long above_bound_place;
  const unsigned* flips;
  const unsigned* true_flips;
  const double* gaps_db;
  const long long* stats;
  unsigned long long* totals;
  unsigned* gap_counts;
  unsigned* round_counts;
};
