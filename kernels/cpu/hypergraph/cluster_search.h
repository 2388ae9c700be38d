#pragma once

#include "hypergraph/column_order.h"
#include "hypergraph/cycle_descent.h"

namespace gpudecode::hypergraph {

// Union-Find for a hypergraph. Clusters take in the likeliest columns until each explains its own
// events, and then the cycles that they hold are weighed.
class ClusterSearch {
 public:
  // The checks from `low` up to `high`, around some violated ones.
  struct Region {
    Check low, high;
    size_t candidates;
    Steps least_margin = kFar;  // As found.
    int disbelief = 0;          // In the latest search.
  };

  struct Shot {
    std::span<const Check> events, violated;  // Both sorted.
    const OwnWeights& own;
    Posteriors posteriors;
    int restart;
    std::span<const Fault> decided;
    std::vector<Fault>& chosen;
    std::span<Steps> margins;
    const Checkpoint& checkpoint;
  };

  explicit ClusterSearch(const Hypergraph& graph)
      : graph_(graph),
        columns_(graph.columns),
        order_(graph),
        descent_(graph, order_.weights()),
        is_chosen_(graph.num_columns()),
        is_added_(graph.num_columns()),
        is_unexplained_(graph.num_checks()),
        slot_of_check_(graph.num_checks(), UINT32_MAX),
        first_column_(graph.num_checks() + 1) {
    for (Fault column = 0; column < graph.num_columns(); column++)
      first_column_[columns_.detectors[column][0] + 1]++;
    std::partial_sum(first_column_.begin(), first_column_.end(), first_column_.begin());
  }

  // Mends and lightens what is chosen, and lowers the margins. Returns its weight, or -1 if nothing
  // explains the shot. Any check that starts unexplained is violated, and in a region or
  // in a tile's buffer.
  int64_t improve(const Shot& shot, std::span<Region> regions) {
    std::vector<Fault>& chosen = shot.chosen;
    order_.start(shot.events, shot.own, shot.posteriors, shot.restart);
    for (const Check check : shot.events) is_unexplained_[check] = true;
    for (const Fault column : chosen) {
      is_chosen_[column] = true;
      for (const Check check : columns_.detectors[column]) is_unexplained_[check] ^= 1;
    }
    const bool is_explained =
        std::ranges::all_of(regions, [&](Region& one) { return improve_region(shot, one); });
    int64_t weight = 0;
    for (const Fault column : chosen)
      is_chosen_[column] = false, weight += order_.weights()[column];
    for (const Check check : shot.violated) is_unexplained_[check] = false;
    if (graph_.first_of_buffer < graph_.num_checks())
      std::fill(is_unexplained_.begin() + graph_.first_of_buffer, is_unexplained_.end(), false);
    order_.finish(shot.own);
    return is_explained ? weight : -1;
  }

 private:
  enum class Outcome { kExplained, kUnexplained, kOutOfSlots };

  template <class Item>
  static std::span<const Item> between(std::span<const Item> sorted, Item low, Item high) {
    return {std::ranges::lower_bound(sorted, low), std::ranges::lower_bound(sorted, high)};
  }

  // The candidates are what is chosen, what is decided, and then the soonest columns.
  bool improve_region(const Shot& shot, Region& region) {
    const Fault low = first_column_[region.low], high = first_column_[region.high];
    candidates_.clear();
    for (const auto sorted : {std::span<const Fault>(shot.chosen), shot.decided})
      std::ranges::copy(between(sorted, low, high), std::back_inserter(candidates_));
    order_.list_soonest(low, high, region.candidates, candidates_);
    const size_t likely_slots = std::min<size_t>(region.high - region.low, candidates_.size());
    for (size_t words = std::bit_ceil(likely_slots / 64 + (likely_slots % 64 > 0));; words *= 2) {
      const Outcome outcome =
          words == 1   ? attempt(std::get<1>(eliminations_), words, shot, region)
          : words == 2 ? attempt(std::get<2>(eliminations_), words, shot, region)
          : words == 4 ? attempt(std::get<3>(eliminations_), words, shot, region)
          : words == 8 ? attempt(std::get<4>(eliminations_), words, shot, region)
                       : attempt(std::get<0>(eliminations_), words, shot, region);
      if (outcome != Outcome::kOutOfSlots) return outcome == Outcome::kExplained;
    }
  }

  template <class Matrix>
  Outcome attempt(Matrix& matrix, size_t words, const Shot& shot, Region& region) {
    matrix.start(columns_, slot_of_check_.data(), words);
    const Outcome outcome = grow(matrix, shot, region);
    if (outcome == Outcome::kExplained) {
      descent_.run(matrix, shot.margins.size(), added_.size());
      for (size_t k = 0; k < shot.margins.size(); k++) {
        shot.margins[k] = std::min(shot.margins[k], descent_.margins[k]);
        region.least_margin = std::min(region.least_margin, descent_.margins[k]);
      }
      for (const Check check : matrix.checks) is_unexplained_[check] = false;
      for (const Fault column : added_) is_chosen_[column] = false;
      std::erase_if(shot.chosen, [&](Fault column) { return is_added_[column]; });
      region.disbelief = 0;
      for (const Fault column : descent_.lightest) {
        shot.chosen.push_back(column), is_chosen_[column] = true;
        region.disbelief += std::max(0, shot.posteriors[column]);
      }
      std::ranges::sort(shot.chosen);
    }
    for (const Fault column : added_) is_added_[column] = false;
    added_.clear();
    descent_.dependent.clear();
    matrix.finish();
    return outcome;
  }

  template <class Matrix>
  Outcome grow(Matrix& matrix, const Shot& shot, Region& region) {
    typename Matrix::Sum sum;
    const auto touch = [&](Check check) {
      if (matrix.slot_of(check) != Matrix::kNoSlot) return true;
      if (matrix.checks.size() == matrix.capacity()) return false;
      matrix.give_slot(check, is_unexplained_[check]);
      return true;
    };
    const auto add = [&](Fault column) {
      if (is_added_[column]) return true;
      if (!std::ranges::all_of(columns_.detectors[column], touch)) return false;
      is_added_[column] = true;
      added_.push_back(column);
      matrix.reduce(column, sum);
      if (is_chosen_[column]) matrix.target ^= sum;  // What it explained is open again.
      if (!matrix.try_pivot(column, sum)) descent_.dependent.push_back(column);
      return true;
    };
    for (const Check check : between(shot.violated, region.low, region.high)) {
      if (is_unexplained_[check] && !touch(check)) return Outcome::kOutOfSlots;
    }
    if (!std::ranges::all_of(candidates_, add)) return Outcome::kOutOfSlots;
    parents_.clear();
    next_columns_.clear();
    for (size_t joined = 0; matrix.target.meets(matrix.free);) {
      if (added_.size() % 64 == 0) shot.checkpoint();
      if (!choose_next_columns(matrix, joined)) return Outcome::kUnexplained;
      if (!std::ranges::all_of(listed_, add)) return Outcome::kOutOfSlots;
    }
    return Outcome::kExplained;
  }

  static constexpr Fault kNoColumn = UINT32_MAX;

  uint32_t cluster_of(uint32_t slot) {
    while (parents_[slot] != slot) slot = parents_[slot] = parents_[parents_[slot]];
    return slot;
  }

  // Lists the soonest new column of each cluster that is not yet explained. False if one has none.
  template <class Matrix>
  bool choose_next_columns(const Matrix& matrix, size_t& joined) {
    const auto is_sooner = [&](Fault a, Fault b) {
      return a != kNoColumn && (b == kNoColumn || order_.is_sooner(a, b));
    };
    const uint32_t slots = uint32_t(matrix.checks.size());
    while (parents_.size() < slots) parents_.push_back(uint32_t(parents_.size()));
    for (; joined < added_.size(); joined++) {
      const std::span<const Check> checks = columns_.detectors[added_[joined]];
      for (const Check check : checks.subspan(1))
        parents_[cluster_of(matrix.slot_of(check))] = cluster_of(matrix.slot_of(checks[0]));
    }
    next_columns_.resize(slots);
    wants_.assign(slots, std::nullopt);
    matrix.target.for_each([&](uint32_t slot) {
      if (matrix.free.has(slot)) wants_[cluster_of(slot)] = kNoColumn;
    });
    for (uint32_t slot = 0; slot < slots; slot++) {
      std::optional<Fault>& wanted = wants_[cluster_of(slot)];
      std::optional<Fault>& own = next_columns_[slot];  // Found when it is first needed.
      if (!wanted) continue;
      if (!own || (*own != kNoColumn && is_added_[*own])) {
        own = kNoColumn;
        for (const Fault column : graph_.rows[matrix.checks[slot]]) {
          if (!is_added_[column] && is_sooner(column, *own)) own = column;
        }
      }
      if (is_sooner(*own, *wanted)) wanted = own;
    }
    listed_.clear();
    for (const std::optional<Fault> wanted : wants_) {
      if (wanted == kNoColumn) return false;
      if (wanted) listed_.push_back(*wanted);
    }
    std::ranges::sort(listed_, is_sooner);
    return true;
  }

  const Hypergraph& graph_;
  const FaultTable& columns_;
  ColumnOrder order_;
  CycleDescent descent_;
  std::vector<uint8_t> is_chosen_, is_added_, is_unexplained_;
  std::vector<uint32_t> slot_of_check_;
  std::vector<Fault> first_column_;  // By check: the first that starts there or later.
  std::tuple<Elimination<0>, Elimination<1>, Elimination<2>, Elimination<4>, Elimination<8>>
      eliminations_;
  std::vector<Fault> candidates_, added_, listed_;
  // These are by slot.
  std::vector<uint32_t> parents_;
  std::vector<std::optional<Fault>> next_columns_, wants_;
};

}  // namespace gpudecode::hypergraph
