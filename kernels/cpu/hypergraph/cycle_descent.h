#pragma once

#include "hypergraph/elimination.h"

namespace gpudecode::hypergraph {

// A column that depends on others closes a cycle, whose *cost* is the weight that it would add.
// Cycles that lighten the explanation are taken, and the rest give each observable's margin.
class CycleDescent {
 public:
  std::vector<Fault> dependent;  // The caller lists these.
  std::vector<Fault> lightest;
  std::vector<Steps> margins;  // By observable.

  CycleDescent(const Hypergraph& graph, const Steps* weights)
      : columns_(graph.columns),
        weights_(weights),
        rival_margin_(graph.schedule.rival_margin),
        first_cut_column_(graph.first_cut_column) {}

  // The matrix explains its target.
  template <class Matrix>
  void run(Matrix& matrix, size_t width, size_t most_takes) {
    changes_.resize(matrix.checks.size());
    for (uint32_t slot = 0; slot < changes_.size(); slot++) {
      const Steps weight = matrix.free.has(slot) ? 0 : weights_[matrix.pivots[slot]];
      changes_[slot] = matrix.target.has(slot) ? -weight : weight;
    }
    takes_left_ = most_takes;
    // As at code capacity. A large region's cycles are long, and counting their columns is faster.
    even_weight_ = changes_.size() > 128 && !dependent.empty() ? weights_[dependent[0]] : 0;
    const auto is_even = [&](Steps change) {
      return change == 0 || std::abs(change) == even_weight_;
    };
    if (!std::ranges::all_of(changes_, is_even) ||
        !std::ranges::all_of(dependent,
                             [&](Fault column) { return weights_[column] == even_weight_; }))
      even_weight_ = 0;
    typename Matrix::Sum cycle;
    for (bool is_lighter = true; is_lighter;) {
      descend(matrix, true);
      lightest.clear();
      matrix.target.for_each([&](uint32_t slot) { lightest.push_back(matrix.pivots[slot]); });
      find_margins(matrix, width);
      if (rivals_.empty()) break;
      // One cycle seldom gives the lightest of another class, so the best one is lightened too.
      const Rival rival = std::ranges::min(rivals_);
      matrix.reduce(dependent[rival.place], cycle);
      if (rival.cost >= rival_margin_ || !cycle.meets(matrix.target)) break;
      flips_.clear();
      for_each_flip(matrix, rival, [&](uint32_t k) { flips_.push_back(k); });
      take(matrix, dependent[rival.place], cycle);
      const int64_t cost = rival.cost + descend(matrix, false);
      is_lighter = cost < 0;
      for (const uint32_t k : flips_) margins[k] = Steps(cost);
    }
  }

 private:
  // A cycle to another class.
  struct Rival {
    Steps cost;
    uint32_t place;  // Among the dependent columns.
    uint64_t logical_class;
    auto operator<=>(const Rival&) const = default;
  };

  template <class Matrix>
  GPUDECODE_INLINE int64_t cost_of(Fault column, const typename Matrix::Sum& cycle,
                                   const typename Matrix::Sum& target) const {
    int64_t cost = weights_[column];
    if (even_weight_)
      return cost + int64_t{even_weight_} * (cycle.count() - 2 * cycle.count_among(target));
    cycle.for_each([&](uint32_t slot) { cost += changes_[slot]; });
    return cost;
  }

  template <class Matrix>
  bool is_cut(const Matrix& matrix, Fault column, const typename Matrix::Sum& cycle) const {
    if (first_cut_column_ == UINT32_MAX) return false;
    cycle.for_each([&](uint32_t slot) { column = std::max(column, matrix.pivots[slot]); });
    return column >= first_cut_column_;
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

  // Takes cycles that lighten the explanation, round and round until a whole turn finds none.
  // Returns the change in weight, and lists the cycles to other classes if it may take those.
  template <class Matrix>
  int64_t descend(Matrix& matrix, bool may_change_class) {
    typename Matrix::Sum cycle;
    int64_t change = 0;
    rivals_.clear();
    for (uint32_t at = 0, count = uint32_t(dependent.size()), left = count; left > 0;
         left--, at = at + 1 == count ? 0 : at + 1) {
      matrix.reduce(dependent[at], cycle);
      if (cycle.logical_class ? !may_change_class : !cycle.meets(matrix.target)) continue;
      const int64_t cost = cost_of<Matrix>(dependent[at], cycle, matrix.target);
      if (cost < 0 && takes_left_ > 0 &&
          (may_change_class || !is_cut(matrix, dependent[at], cycle))) {
        take(matrix, dependent[at], cycle);
        takes_left_--, change += cost, left = count + 1;
        rivals_.clear();
      } else if (cycle.logical_class && !is_cut(matrix, dependent[at], cycle)) {
        rivals_.push_back({Steps(std::clamp<int64_t>(cost, 0, kFar)), at, cycle.logical_class});
      }
    }
    return change;
  }

  // Listing a rival's flips is dear with many observables, so then the nearest rivals come first.
  template <class Matrix>
  void find_margins(const Matrix& matrix, size_t width) {
    margins.assign(width, kFar);
    if (width > 64) std::ranges::sort(rivals_);
    size_t missing = width;
    for (const Rival& rival : rivals_) {
      if (width > 64 && missing == 0) break;
      for_each_flip(matrix, rival, [&](uint32_t k) {
        missing -= margins[k] == kFar && rival.cost < kFar;
        margins[k] = std::min(margins[k], rival.cost);
      });
    }
  }

  template <class Matrix, class Visit>
  void for_each_flip(const Matrix& matrix, const Rival& rival, Visit visit) {
    if (margins.size() <= 64) {
      for (uint64_t bits = rival.logical_class; bits; bits &= bits - 1) visit(lowest_bit(bits));
      return;
    }
    typename Matrix::Sum cycle;
    const Fault column = dependent[rival.place];
    listed_.assign(columns_.observables[column].begin(), columns_.observables[column].end());
    matrix.reduce(column, cycle);
    cycle.for_each([&](uint32_t slot) {
      std::ranges::copy(columns_.observables[matrix.pivots[slot]], std::back_inserter(listed_));
    });
    is_odd_.resize(margins.size());
    for (const uint32_t k : listed_) is_odd_[k] ^= 1;
    for (const uint32_t k : listed_) {
      if (std::exchange(is_odd_[k], 0)) visit(k);
    }
  }

  const FaultTable& columns_;
  const Steps* const weights_;
  const Steps rival_margin_;
  const Fault first_cut_column_;
  std::vector<Steps> changes_;  // By slot: in weight, if its pivot is toggled.
  std::vector<Rival> rivals_;
  std::vector<uint32_t> flips_, listed_, is_odd_;
  size_t takes_left_ = 0;
  Steps even_weight_ = 0;  // Of every column, or 0.
};

}  // namespace gpudecode::hypergraph
