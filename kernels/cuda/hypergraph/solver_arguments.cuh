#pragma once

#include "arguments.cuh"
#include "bit_rows.cuh"

// For propagate_beliefs and search_clusters: one part of a model or one tile of it, as a
// Hypergraph on the CPU.
struct PartArguments : QueueArguments {
  int num_checks;
  int num_columns;
  int check_words;
  int column_words;
  const int* detector_of_check;
  const int* row_starts;
  const int* row_columns;
  const unsigned* is_short;           // A bit for each check: it has at most 32 columns.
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
  const unsigned* herald_mask;  // Null unless heralds update this part.
  const int* herald_starts;     // By detector.
  const int* herald_updates;
  const int* override_starts;  // By shot. Null unless shots have priors.
  const int* overrides;
  int barred;  // No update lightens a column of this weight or more. Or 0.

  // Updates and overrides number the columns of the whole part.
  int first_tile_column;
  int num_kept_columns;  // Those before the tile's buffer.
  int first_cut_column;
  int end_of_search;  // A check.
  int is_first_tile;
  int is_last_tile;
  const int* kept_starts;  // By kept column: all its detectors. Null in the last tile.
  const int* kept_detectors;
  unsigned* events_left;  // By shot: what earlier tiles leave to explain. Null if there are none.
  int* progress;          // Rows of Progress.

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

// A shot's, over its tiles so far.
struct alignas(16) Progress {
  int searches, disbelief, weight, unused;
};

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

// Those of a word's bits that lie from `low` up to `high` in its row.
DEVICE unsigned bits_between(int word, int low, int high) {
  const unsigned from = ~0u << max(0, low - 32 * word);
  return high - 32 * word < 32 ? from & ~(~0u << (high - 32 * word)) : from;
}

// A warp's arrays in global memory. `_arrays` in plans/hypergraph.py sizes them.
struct PartScratch {
  const PartArguments& args;
  unsigned char* memory;

  SCRATCH(signed char, posteriors)
  SCRATCH(int, weights)  // With this shot's priors and updates.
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

  // One lane calls `visit(column)` for each column of the row that lies before the tile's buffer.
  template <class Visit>
  DEVICE void for_each_kept(const unsigned* row, Visit visit) const {
    FOR_LANES (word, 0, (args.num_kept_columns + 31) / 32) {
      FOR_BITS (left, row[word] & bits_between(word, 0, args.num_kept_columns))
        visit(32 * word + lowest_bit(left));
    }
  }

  // For the next tile.
  DEVICE void hand_on(const unsigned* row, long long shot) const {
    if (args.is_last_tile) return;
    for_each_kept(row, [&](int column) {
      FOR_EACH (at, args.kept_starts[column], args.kept_starts[column + 1]) {
        toggle_bit(args.events_left + shot * args.words_per_shot, args.kept_detectors[at]);
      }
    });
  }

  DEVICE unsigned flips_of(int column, int word) const {
    return args.column_flips[(long long)column * args.flip_words + word];
  }

  DEVICE int belief(int weight) const { return rules::prior_of(weight, args.units_per_step); }
};
