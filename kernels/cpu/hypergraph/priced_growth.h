#pragma once

#include <numeric>

#include "cancel_repeats.h"
#include "hypergraph/beliefs.h"
#include "hypergraph/elimination.h"

namespace gpudecode::hypergraph {

// Union-Find for a hypergraph. Clusters take in the likeliest columns until each explains its own
// events. A column that depends on others closes a cycle, whose *price* is the weight that it would
// add. Cycles that lighten the explanation are taken, and the rest give each observable's margin.
class PricedGrowth {
 public:
  // The checks from `low` up to `high`, around some troubled ones.
  struct Stretch {
    Check low, high;
    size_t candidates;
    Steps least_margin = kFar;  // As found.
  };

  struct Shot {
    std::span<const Check> events, troubled;  // Both sorted.
    std::span<const Offer> offers;
    std::span<const Lanes> posteriors;
    int lane, leg;
    std::span<const Fault> decided;
    std::vector<Fault>& chosen;
    std::span<Steps> margins;
    const Checkpoint& checkpoint;
  };

  explicit PricedGrowth(const Hypergraph& graph)
      : graph_(graph),
        columns_(graph.columns),
        schedule_(graph.schedule),
        weights_(columns_.weights),
        keys_(graph.num_columns()),
        is_chosen_(graph.num_columns()),
        is_added_(graph.num_columns()),
        is_unexplained_(graph.num_checks()),
        slot_of_check_(graph.num_checks(), UINT32_MAX),
        first_column_(graph.num_checks() + 1) {
    for (Fault column = 0; column < graph.num_columns(); column++) {
      const std::span<const Check> checks = columns_.detectors[column];
      first_column_[checks[0] + 1]++;
      usual_keys_.push_back(int16_t(schedule_.belief(weights_[column]) / 2 +
                                    kEventPull * std::min<int>(int(checks.size()), 12)));
    }
    std::partial_sum(first_column_.begin(), first_column_.end(), first_column_.begin());
  }

  // Mends and lightens what is chosen, and lowers the margins. Returns its weight, or -1 if nothing
  // explains the shot. Any check that starts unexplained is troubled, and in a stretch.
  int64_t improve(const Shot& shot, std::span<Stretch> stretches) {
    std::vector<Fault>& chosen = shot.chosen;
    set_keys(shot);
    for (const Check check : shot.events) is_unexplained_[check] = true;
    for (const Fault column : chosen) {
      is_chosen_[column] = true;
      for (const Check check : columns_.detectors[column]) is_unexplained_[check] ^= 1;
    }
    const bool is_explained =
        std::ranges::all_of(stretches, [&](Stretch& one) { return improve_stretch(shot, one); });
    int64_t weight = 0;
    for (const Fault column : chosen) is_chosen_[column] = false, weight += weights_[column];
    for (const Check check : shot.troubled) is_unexplained_[check] = false;
    for (const auto [column, offered] : shot.offers) weights_[column] = columns_.weights[column];
    return is_explained ? weight : -1;
  }

 private:
  // A cycle to another class.
  struct Rival {
    Steps price;
    uint32_t place;  // Among the dependent columns.
    uint64_t logical_class;
    auto operator<=>(const Rival&) const = default;
  };
  enum class Outcome { kExplained, kUnexplained, kOutOfSlots };

  static constexpr int16_t kEventPull = 4, kLeastKey = -84, kKeys = 256;  // Every key is in range.

  template <class Item>
  static std::span<const Item> between(std::span<const Item> sorted, Item low, Item high) {
    return {std::ranges::lower_bound(sorted, low), std::ranges::lower_bound(sorted, high)};
  }

  // A column of lower key is taken in sooner: one that is believed in, or that has many events.
  void set_keys(const Shot& shot) {
    shot_keys_ = usual_keys_;
    int16_t* keys = shot_keys_.data();
    for (const auto [column, offered] : shot.offers) {
      if (offered >= weights_[column]) continue;
      keys[column] += schedule_.belief(offered) / 2 - schedule_.belief(weights_[column]) / 2;
      weights_[column] = offered;
    }
    for (const Check check : shot.events) {
      for (const Fault column : graph_.rows[check])
        keys[column] = std::max<int16_t>(keys[column] - 2 * kEventPull, kLeastKey + 72);
    }
  }

  int16_t key_of(const Shot& shot, size_t column) const {
    // Noise gives later pricings other cycles.
    const int noise = shot.leg ? int((mixed(uint64_t(shot.leg) << 32 | column)) >> 60) - 8 : 0;
    return int16_t(shot_keys_[column] + (shot.posteriors[column].lane[shot.lane] >> 1) + noise);
  }

  // What is chosen, what is decided, and then the columns of least key, with ties in order.
  void list_candidates(const Shot& shot, Stretch& stretch) {
    const Fault low = first_column_[stretch.low], high = first_column_[stretch.high];
    candidates_.clear();
    for (const auto sorted : {std::span<const Fault>(shot.chosen), shot.decided})
      std::ranges::copy(between(sorted, low, high), std::back_inserter(candidates_));
    const size_t wanted = stretch.candidates;
    int16_t* keys = keys_.data();
    const uint32_t count = high - low;
    for (size_t at = 0; at < count; at++) keys[at] = key_of(shot, low + at);
    int16_t last = kLeastKey;  // The least key that enough columns reach. This loop is vectorized.
    for (int16_t step = kKeys / 2; step > 0; step /= 2) {
      const int16_t tried = last + step - 1;
      size_t reached = 0;
      for (uint32_t start = 0; start < count; start += UINT16_MAX) {
        uint16_t own = 0;
        for (const int16_t key :
             std::span(keys + start, std::min<uint32_t>(UINT16_MAX, count - start)))
          own += key <= tried;
        reached += own;
      }
      if (reached < wanted) last += step;
    }
    if (places_.size() <= count) places_.resize(count + 1);
    uint32_t* places = places_.data();
    size_t total = 0;
    for (uint32_t at = 0; at < count; at++) places[total] = at, total += keys[at] <= last;
    uint32_t starts[kKeys + 1] = {};
    const auto rank = [&](uint32_t at) { return keys[at] - kLeastKey; };
    for (const uint32_t at : std::span(places, total)) starts[rank(at) + 1]++;
    starts[0] = uint32_t(candidates_.size());
    std::partial_sum(starts, starts + last - kLeastKey + 1, starts);
    const size_t before = candidates_.size();
    candidates_.resize(before + total);
    for (const uint32_t at : std::span(places, total)) candidates_[starts[rank(at)]++] = low + at;
    candidates_.resize(before + std::min(total, wanted));
  }

  bool improve_stretch(const Shot& shot, Stretch& stretch) {
    list_candidates(shot, stretch);
    const size_t likely_slots = std::min<size_t>(stretch.high - stretch.low, candidates_.size());
    for (size_t words = std::bit_ceil(likely_slots / 64 + (likely_slots % 64 > 0));; words *= 2) {
      const Outcome outcome =
          words == 1   ? attempt(std::get<1>(eliminations_), words, shot, stretch)
          : words == 2 ? attempt(std::get<2>(eliminations_), words, shot, stretch)
          : words == 4 ? attempt(std::get<3>(eliminations_), words, shot, stretch)
          : words == 8 ? attempt(std::get<4>(eliminations_), words, shot, stretch)
                       : attempt(std::get<0>(eliminations_), words, shot, stretch);
      if (outcome != Outcome::kOutOfSlots) return outcome == Outcome::kExplained;
    }
  }

  template <class Matrix>
  Outcome attempt(Matrix& matrix, size_t words, const Shot& shot, Stretch& stretch) {
    matrix.start(columns_, slot_of_check_.data(), words);
    const Outcome outcome = grow(matrix, shot, stretch);
    if (outcome == Outcome::kExplained) {
      price(matrix, shot, stretch);
      for (const Check check : matrix.checks) is_unexplained_[check] = false;
      for (const Fault column : added_) is_chosen_[column] = false;
      std::erase_if(shot.chosen, [&](Fault column) { return is_added_[column]; });
      for (const Fault column : lightest_) shot.chosen.push_back(column), is_chosen_[column] = true;
      std::ranges::sort(shot.chosen);
    }
    for (const Fault column : added_) is_added_[column] = false;
    added_.clear();
    dependent_.clear();
    matrix.finish();
    return outcome;
  }

  template <class Matrix>
  Outcome grow(Matrix& matrix, const Shot& shot, Stretch& stretch) {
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
      if (!matrix.try_pivot(column, sum)) dependent_.push_back(column);
      return true;
    };
    for (const Check check : between(shot.troubled, stretch.low, stretch.high)) {
      if (is_unexplained_[check] && !touch(check)) return Outcome::kOutOfSlots;
    }
    if (!std::ranges::all_of(candidates_, add)) return Outcome::kOutOfSlots;
    parents_.clear();
    next_columns_.clear();
    for (size_t joined = 0; matrix.target.meets(matrix.free);) {
      if (added_.size() % 64 == 0) shot.checkpoint();
      if (!choose_next_columns(matrix, shot, joined)) return Outcome::kUnexplained;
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
  bool choose_next_columns(const Matrix& matrix, const Shot& shot, size_t& joined) {
    const auto is_sooner = [&](Fault a, Fault b) {
      return a != kNoColumn &&
             (b == kNoColumn || std::pair(key_of(shot, a), a) < std::pair(key_of(shot, b), b));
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
      std::optional<Fault>&wanted = wants_[cluster_of(slot)], &own = next_columns_[slot];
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

  template <class Matrix>
  GPUDECODE_INLINE int64_t price_of(Fault column, const typename Matrix::Sum& cycle) const {
    int64_t price = weights_[column];
    cycle.for_each([&](uint32_t slot) { price += changes_[slot]; });
    return price;
  }

  // The cycle's column becomes a pivot, in place of the first one that the explanation loses.
  template <class Matrix>
  void take(Matrix& matrix, Fault& column, typename Matrix::Sum& cycle) {
    uint32_t lost = Matrix::kNoSlot;
    cycle.for_each([&](uint32_t slot) {
      changes_[slot] = -changes_[slot];
      if (matrix.target.has(slot) &&
          (lost == Matrix::kNoSlot || matrix.pivots[slot] < matrix.pivots[lost]))
        lost = slot;
    });
    changes_[lost] = -weights_[column];
    matrix.take_over(lost, std::exchange(column, matrix.pivots[lost]), cycle);
  }

  template <class Matrix>
  void price(Matrix& matrix, const Shot& shot, Stretch& stretch) {
    changes_.resize(matrix.checks.size());
    for (uint32_t slot = 0; slot < changes_.size(); slot++) {
      const Steps weight = matrix.free.has(slot) ? 0 : weights_[matrix.pivots[slot]];
      changes_[slot] = matrix.target.has(slot) ? -weight : weight;
    }
    takes_left_ = added_.size();
    typename Matrix::Sum cycle;
    for (bool is_lighter = true; is_lighter;) {
      descend(matrix, true);
      lightest_.clear();
      matrix.target.for_each([&](uint32_t slot) { lightest_.push_back(matrix.pivots[slot]); });
      stretch_margins_.assign(shot.margins.size(), kFar);
      for (const Rival& rival : rivals_) {
        for_each_flip(matrix, rival, [&](uint32_t k) {
          stretch_margins_[k] = std::min(stretch_margins_[k], rival.price);
        });
      }
      if (rivals_.empty()) break;
      // One cycle seldom gives the lightest of another class, so the best one is lightened too.
      const Rival rival = std::ranges::min(rivals_);
      matrix.reduce(dependent_[rival.place], cycle);
      if (rival.price >= schedule_.rival_margin || !cycle.meets(matrix.target)) break;
      flips_.clear();
      for_each_flip(matrix, rival, [&](uint32_t k) { flips_.push_back(k); });
      take(matrix, dependent_[rival.place], cycle);
      const int64_t price = rival.price + descend(matrix, false);
      is_lighter = price < 0;
      for (const uint32_t k : flips_) stretch_margins_[k] = Steps(price);
    }
    for (size_t k = 0; k < stretch_margins_.size(); k++)
      shot.margins[k] = std::min(shot.margins[k], stretch_margins_[k]);
    for (const Steps margin : stretch_margins_)
      stretch.least_margin = std::min(stretch.least_margin, margin);
  }

  // Takes cycles that lighten the explanation, round and round until a whole turn finds none.
  // Returns the change in weight, and lists the cycles to other classes if it may take those.
  template <class Matrix>
  int64_t descend(Matrix& matrix, bool may_change_class) {
    typename Matrix::Sum cycle;
    int64_t change = 0;
    rivals_.clear();
    for (uint32_t at = 0, count = uint32_t(dependent_.size()), left = count; left > 0;
         left--, at = at + 1 == count ? 0 : at + 1) {
      matrix.reduce(dependent_[at], cycle);
      if (cycle.logical_class ? !may_change_class : !cycle.meets(matrix.target)) continue;
      const int64_t price = price_of<Matrix>(dependent_[at], cycle);
      if (price < 0 && takes_left_ > 0) {
        take(matrix, dependent_[at], cycle);
        takes_left_--, change += price, left = count + 1;
        rivals_.clear();
      } else if (cycle.logical_class) {
        rivals_.push_back({Steps(std::clamp<int64_t>(price, 0, kFar)), at, cycle.logical_class});
      }
    }
    return change;
  }

  template <class Matrix, class Visit>
  void for_each_flip(const Matrix& matrix, const Rival& rival, Visit visit) {
    if (stretch_margins_.size() <= 64) {
      for (uint64_t bits = rival.logical_class; bits; bits &= bits - 1) visit(lowest_bit(bits));
      return;
    }
    typename Matrix::Sum cycle;
    const Fault column = dependent_[rival.place];
    listed_.assign(columns_.observables[column].begin(), columns_.observables[column].end());
    matrix.reduce(column, cycle);
    cycle.for_each([&](uint32_t slot) {
      std::ranges::copy(columns_.observables[matrix.pivots[slot]], std::back_inserter(listed_));
    });
    cancel_repeats(listed_);
    std::ranges::for_each(listed_, visit);
  }

  const Hypergraph& graph_;
  const FaultTable& columns_;
  const BeliefSchedule schedule_;
  std::vector<Steps> weights_;                   // By column, with this shot's offers.
  std::vector<int16_t> usual_keys_, shot_keys_;  // By column, without the posteriors.
  std::vector<int16_t> keys_;                    // Of a stretch.
  std::vector<uint8_t> is_chosen_, is_added_, is_unexplained_;
  std::vector<uint32_t> slot_of_check_;
  std::vector<Fault> first_column_;  // By check: the first that starts there or later.
  std::tuple<Elimination<0>, Elimination<1>, Elimination<2>, Elimination<4>, Elimination<8>>
      eliminations_;
  std::vector<Fault> candidates_, added_, dependent_;
  std::vector<uint32_t> listed_, places_;
  // These are by slot.
  std::vector<uint32_t> parents_;
  std::vector<std::optional<Fault>> next_columns_, wants_;
  std::vector<Steps> changes_;  // In weight, if its pivot is toggled.
  std::vector<Rival> rivals_;
  std::vector<Fault> lightest_;
  std::vector<Steps> stretch_margins_;
  std::vector<uint32_t> flips_;
  size_t takes_left_ = 0;
};

}  // namespace gpudecode::hypergraph
