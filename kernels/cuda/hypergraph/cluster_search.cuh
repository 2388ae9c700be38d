#pragma once

#include "hypergraph/column_order.cuh"
#include "hypergraph/cycle_descent.cuh"

enum class Outcome { kExplained, kUnexplained, kOutgrown };

// Union-Find for a hypergraph, on one region of checks, as in the CPU's cluster_search.h. The
// checks that are still unexplained are kept in `unsatisfied`.
struct ClusterSearch : CycleDescent {
  int num_added = 0, disbelief = 0;

  DEVICE Outcome improve(int low, int high, int candidates) {
    FOR_LANES (word, 0, args.column_words) is_added()[word] = 0;
    const Outcome outcome = grow(low, high, candidates);
    if (outcome == Outcome::kExplained) lighten(num_added), weigh_disbelief();
    FOR_LANES (slot, 0, num_slots) {
      atomicAnd(unsatisfied() + checks()[slot] / 32, ~(1u << checks()[slot] % 32));
    }
    finish();
    return outcome;
  }

 private:
  static constexpr int kNoRank = ColumnOrder::kNoRank, kUnknown = -1;

  SCRATCH(int, listed)  // Ranks, or columns, that are about to be added.
  SCRATCH(int, added)
  // These are by slot.
  SCRATCH(int, clusters)
  SCRATCH(int, next_columns)  // The rank of the soonest that it does not have.
  SCRATCH(int, wanted)        // The same for a cluster that is not yet explained.

  DEVICE void weigh_disbelief() {
    __syncwarp();
    with_posteriors([&](const signed char* posteriors, auto) {
      FOR_LANES (at, 0, num_added) {
        if (bit_at(chosen(), added()[at])) disbelief += max(0, int(posteriors[added()[at]]));
      }
    });
    disbelief = warp_sum(disbelief);
  }

  // Appends the row's bits from `low` up to `high`, in order.
  DEVICE void list_bits(const unsigned* row, int low, int high, int& size) const {
    FOR_ALL_LANES (at, low < high ? (high + 31) / 32 - low / 32 : 0) {
      const int word = low / 32 + at;
      const unsigned own = 32 * word < high ? row[word] & bits_between(word, low, high) : 0;
      FOR_BITS (lanes, votes(own)) {
        const bool is_set = __shfl_sync(kAllLanes, own, lowest_bit(lanes)) >> lane_id() & 1;
        const int place = append(is_set, size);
        if (is_set) listed()[place] = 32 * (word - lane_id() + lowest_bit(lanes)) + lane_id();
      }
    }
    __syncwarp();
  }

  DEVICE Outcome grow(int low, int high, int candidates) {
    int size = 0;
    list_bits(unsatisfied(), low, high, size);
    FOR_ALL_LANES (at, size) {
      if (unsigned sum = 0; !touch(at < size ? listed()[at] : -1, sum)) return Outcome::kOutgrown;
    }
    __syncwarp();
    size = 0;
    low = args.first_column[low], high = args.first_column[high];
    FOR_EACH (turn, 0, 2) list_bits(turn ? decided() : chosen(), low, high, size);
    size += ColumnOrder{*this}.list_soonest(low, high, candidates, listed() + size);
    for (int joined = 0, labelled = 0; size >= 0; size = list_next_columns(joined, labelled)) {
      FOR_EACH (at, 0, size) {
        if (!add(ColumnOrder::column_of(listed()[at]))) return Outcome::kOutgrown;
      }
      if (!votes(target & free)) return Outcome::kExplained;
    }
    return Outcome::kUnexplained;
  }

  DEVICE bool add(int column) {
    if (bit_at(is_added(), column)) return true;
    const int first = args.column_starts[column], size = args.column_starts[column + 1] - first;
    const bool is_chosen = bit_at(chosen(), column);
    unsigned sum = class_of(column);
    FOR_ALL_LANES (at, size) {
      if (!touch(at < size ? args.column_checks[first + at] : -1, sum)) return false;
    }
    if (is_chosen) target ^= slots_of(sum);  // What it explained is open again.
    const bool is_pivot = try_pivot(column, sum);
    __syncwarp();
    if (lane_id() == 0) {
      toggle_bit(is_added(), column);
      added()[num_added] = column;
      dependent()[num_dependent] = column;
    }
    __syncwarp();
    num_added++, num_dependent += !is_pivot;
    return true;
  }

  DEVICE void join_clusters(int& joined, int& labelled) const {
    FOR_LANES (slot, labelled, num_slots) clusters()[slot] = slot, next_columns()[slot] = kUnknown;
    labelled = num_slots;
    __syncwarp();
    for (; joined < num_added; joined++) {
      const int* starts = args.column_starts + added()[joined];
      // Lane 0 keeps to the first check, which ties the turns together.
      for (int first = starts[0]; first + 1 < starts[1]; first += kWarpLanes - 1) {
        const int at = lane_id() ? min(first + lane_id(), starts[1] - 1) : starts[0];
        join_labels(clusters(), num_slots, clusters()[slots()[args.column_checks[at]]]);
      }
    }
  }

  // Lists the soonest new column of each cluster that is not yet explained. Returns how many, or -1
  // if one has none.
  DEVICE int list_next_columns(int& joined, int& labelled) const {
    join_clusters(joined, labelled);
    FOR_LANES (slot, 0, num_slots) wanted()[slot] = kUnknown;
    __syncwarp();
    FOR_BITS (left, target & free) {
      atomicMax(wanted() + clusters()[first_slot(lane_id()) + lowest_bit(left)], kNoRank);
    }
    __syncwarp();
    FOR_LANES (slot, 0, num_slots) {
      int& own = next_columns()[slot];
      if (wanted()[clusters()[slot]] == kUnknown || own == kNoRank) continue;
      if (own != kUnknown && !bit_at(is_added(), ColumnOrder::column_of(own))) continue;
      int soonest = kNoRank;
      FOR_EACH (at, args.row_starts[checks()[slot]], args.row_starts[checks()[slot] + 1]) {
        const int column = args.row_columns[at];
        if (!bit_at(is_added(), column)) soonest = min(soonest, ColumnOrder{*this}.rank_of(column));
      }
      own = soonest;
    }
    __syncwarp();
    // This leaves the explained clusters as they are, since no rank is less than kUnknown.
    FOR_LANES (slot, 0, num_slots) atomicMin(wanted() + clusters()[slot], next_columns()[slot]);
    __syncwarp();
    int size = 0;
    FOR_ALL_LANES (slot, num_slots) {
      const int rank = slot < num_slots ? wanted()[slot] : kUnknown;
      if (votes(rank == kNoRank)) return -1;
      const int place = append(rank != kUnknown, size);
      if (rank != kUnknown) listed()[place] = rank;
    }
    sort_keys(listed(), size);
    return size;
  }
};
