#pragma once

#include "arguments.cuh"
#include "bit_rows.cuh"

// For propagate_beliefs and search_clusters: one part of a model, as a Hypergraph on the CPU.
struct PartArguments : QueueArguments {
  int num_checks;
  int num_columns;
  int check_words;
  int column_words;
  const int* detector_of_check;
  const int* row_starts;
  const int* row_columns;
  const unsigned* is_paired;          // A bit for each check: it has from 2 to 64 columns.
  const unsigned char* column_pairs;  // Those, by check and then by lane. There is a spare check.
  const int* column_starts;
  const int* column_checks;
  const int* first_column;  // By check: the first that starts there or later.
  const int* column_weights;
  const unsigned* priors;  // A byte for each column, up to a whole word of columns.
  const unsigned* column_flips;
  const unsigned long long* classes;  // With up to 64 observables, these are the flips.

  int units_per_step;
  int reach;
  int scaling;
  int easy_iterations;
  int first_iterations;
  int restart_iterations;
  int patience;
  int most_searches;
  int candidates;
  int candidates_per_violation;
  int sure_margin;
  int rival_margin;

  int words_per_shot;
  int first_choice_words;
  const unsigned* events;
  unsigned* first_choices;   // By shot: the columns of the first pass that it decided on.
  const int* update_starts;  // By choice of the first pass. Null unless those update this part.
  const int* updates;

  int is_whole;  // It decodes doubtful shots again.
  int doubt;     // Shots with a margin under this are passed on, if there is a list for them.
  int num_gaps;
  int flip_words;
  const int* unseen_margins;
  unsigned* flips;
  int* gap_steps;
  unsigned char* stages;  // Null unless wanted.
  int* evidence;          // Rows of Evidence, or null.

  int shared_bytes;  // For each warp: the posteriors if they fit, and before them the key counts.
  int shares_posteriors;
  int matrix_words;  // In a row. A shot that needs more slots goes to the CPU.
  int posteriors_at;
  int paired_messages_at;
  int messages_at;
  int biases_at;
  int weights_at;
  int fired_at;
  int unsatisfied_at;
  int decided_at;
  int violated_at;
  int late_at;
  int chosen_at;
  int is_added_at;
  int keys_at;
  int listed_at;
  int added_at;
  int dependent_at;
  int rivals_at;
  int slots_at;
  int checks_at;
  int pivots_at;
  int changes_at;
  int clusters_at;
  int next_columns_at;
  int wanted_at;
  int matrix_at;
  int regions_at;
  int found_margins_at;
  int rival_flips_at;
  int margins_at;
  int lightest_at;
};

using rules::kKeys;

// Two columns, or -1.
struct NarrowPair {
  int both;

  DEVICE int low() const { return short(both); }
  DEVICE int high() const { return both >> 16; }
};
struct alignas(8) WidePair {
  int columns[2];

  DEVICE int low() const { return columns[0]; }
  DEVICE int high() const { return columns[1]; }
};

// A warp's arrays in global memory. `part_arrays` in plans/hypergraph.py sizes them.
struct PartScratch {
  const PartArguments& args;
  unsigned char* memory;

  SCRATCH(signed char, posteriors)
  SCRATCH(int, weights)  // With this shot's updates.
  // These have a bit for each check, and then for each column.
  SCRATCH(unsigned, fired)
  SCRATCH(unsigned, unsatisfied)
  SCRATCH(unsigned, decided)
  SCRATCH(unsigned, chosen)
  SCRATCH(unsigned, is_added)

  DEVICE int* key_counts() const {
    return reinterpret_cast<int*>(shared_workspace(args.shared_bytes));
  }

  // `use` is compiled once for each kind of memory, with the kind of pair that goes with it.
  template <class Use>
  DEVICE void with_posteriors(Use use) const {
    if (!args.shares_posteriors) return use(posteriors(), WidePair{});
    const int start = args.shared_bytes - 32 * args.column_words;
    use(reinterpret_cast<signed char*>(shared_workspace(args.shared_bytes) + start), NarrowPair{});
  }

  DEVICE unsigned flips_of(int column, int word) const {
    return args.column_flips[(long long)column * args.flip_words + word];
  }

  DEVICE int belief(int weight) const { return rules::prior_of(weight, args.units_per_step); }
};

// Those of a word's bits that lie from `low` up to `high` in its row.
DEVICE unsigned bits_between(int word, int low, int high) {
  const unsigned from = ~0u << max(0, low - 32 * word);
  return high - 32 * word < 32 ? from & ~(~0u << (high - 32 * word)) : from;
}
