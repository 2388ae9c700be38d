#pragma once

#include <algorithm>
#include <utility>

#include "lists.h"
#include "types.h"

namespace gpudecode {

// An error of the model, by its place in a FaultTable. Those with the same symptoms are one.
using Fault = uint32_t;

struct FaultTable {
  Lists<Node> detectors;
  Lists<uint32_t> observables;
  std::vector<Steps> weights;
  std::vector<uint64_t> classes;  // A hash of its observables, such that those of a sum XOR.

  void index() {
    for (Fault fault = 0; fault < weights.size(); fault++) {
      uint64_t hash = 0;
      for (const uint32_t k : observables[fault]) hash ^= k < 64 ? uint64_t{1} << k : mixed(k);
      classes.push_back(hash);
    }
  }
};

// The lightest known explanation of a shot in each of a few logical classes. Two explanations
// differ in connected pieces, any of which can be taken alone. That is Cody Jones's matching
// synthesis (arXiv:2408.12135).
class Explanations {
 public:
  struct Explanation {
    std::vector<Fault> faults;  // Sorted.
    int64_t weight;
    uint64_t logical_class;
  };

  // `weights` may differ from the table's, and from shot to shot.
  Explanations(const FaultTable& table, const Steps* weights, Node num_detectors)
      : table_(table),
        weights_(weights),
        owner_(num_detectors, kNobody),
        kept_(rules::kMostClasses) {}

  void clear() { count_ = best_ = 0; }
  const Explanation& best() const { return kept_[best_]; }
  std::span<const Explanation> kept() const { return {kept_.data(), count_}; }

  void add(std::span<const Fault> sorted) {
    is_changed_ = false;
    for (size_t at = 0, before = count_; at < before; at++) merge(kept_[at], sorted);
    int64_t weight = 0;
    uint64_t logical_class = 0;
    for (const Fault fault : sorted)
      weight += weights_[fault], logical_class ^= table_.classes[fault];
    if (Explanation* place = place_for(weight, logical_class))
      place->faults.assign(sorted.begin(), sorted.end());
    for (size_t at = 0; is_changed_ && at < count_; at++) {
      if (at != best_) merge(best(), kept_[at].faults);
    }
  }

  // Toggles the observables that it flips.
  void flip(const Explanation& one, std::span<uint8_t> observables) const {
    if (observables.size() <= 64) {
      for (uint64_t bits = one.logical_class; bits; bits &= bits - 1)
        observables[lowest_bit(bits)] ^= 1;
      return;
    }
    for (const Fault fault : one.faults) {
      for (const uint32_t k : table_.observables[fault]) observables[k] ^= 1;
    }
  }

 private:
  static constexpr uint32_t kNobody = UINT32_MAX;

  // A fault that is in just one of two explanations. A piece's sums are kept at its first.
  struct Difference {
    Fault fault;
    uint32_t piece;
    int64_t gain;
    uint64_t logical_class;
  };

  // Where an explanation belongs, if it is the lightest of its class. A tie keeps the older.
  Explanation* place_for(int64_t weight, uint64_t logical_class) {
    size_t at = 0, heaviest = 0;
    for (; at < count_ && kept_[at].logical_class != logical_class; at++) {
      if (kept_[at].weight >= kept_[heaviest].weight && at != best_) heaviest = at;
      if (heaviest == best_) heaviest = at;
    }
    if (at == rules::kMostClasses) at = heaviest;
    if (at < count_ && kept_[at].weight <= weight) return nullptr;
    if (count_ == 0 || weight < best().weight) best_ = at;
    count_ = std::max(count_, at + 1);
    kept_[at].weight = weight;
    kept_[at].logical_class = logical_class;
    is_changed_ = true;
    return &kept_[at];
  }

  // Considers `base` with every piece that lightens it, and that with each logical piece toggled.
  void merge(const Explanation& base, std::span<const Fault> other) {
    find_pieces(base.faults, other);
    int64_t weight = base.weight;
    uint64_t logical_class = base.logical_class;
    for (const uint32_t piece : pieces_) {
      if (differences_[piece].gain <= 0) continue;
      weight -= differences_[piece].gain;
      logical_class ^= differences_[piece].logical_class;
    }
    bool is_copied = false;
    const auto consider = [&](int64_t own_weight, uint64_t own_class, uint32_t toggled) {
      Explanation* place = place_for(own_weight, own_class);
      if (!place) return;
      if (!std::exchange(is_copied, true)) base_ = base.faults;  // The new one may replace it.
      taken_.clear();
      for (const Difference& one : differences_) {
        if ((differences_[one.piece].gain > 0) != (one.piece == toggled))
          taken_.push_back(one.fault);
      }
      place->faults.clear();
      std::ranges::set_symmetric_difference(base_, taken_, std::back_inserter(place->faults));
    };
    consider(weight, logical_class, kNobody);
    for (const uint32_t piece : pieces_) {
      const Difference& own = differences_[piece];
      if (own.logical_class)
        consider(weight + std::abs(own.gain), logical_class ^ own.logical_class, piece);
    }
  }

  void find_pieces(std::span<const Fault> base, std::span<const Fault> other) {
    differences_.clear();
    pieces_.clear();
    const auto differ = [&](Fault fault, int64_t gain) {
      differences_.push_back({fault, uint32_t(differences_.size()), gain, table_.classes[fault]});
    };
    for (size_t a = 0, b = 0; a < base.size() || b < other.size();) {
      const Fault own = a < base.size() ? base[a] : kNobody,
                  new_one = b < other.size() ? other[b] : kNobody;
      if (own < new_one) differ(own, weights_[own]);
      if (new_one < own) differ(new_one, -weights_[new_one]);
      a += own <= new_one, b += new_one <= own;
    }
    for (uint32_t at = 0; at < differences_.size(); at++) {
      for (const Node detector : table_.detectors[differences_[at].fault]) {
        const uint32_t owner = std::exchange(owner_[detector], at);
        if (owner == kNobody) continue;
        const auto [first, later] = std::minmax({first_of(owner), first_of(at)});
        differences_[later].piece = first;
      }
    }
    for (uint32_t at = 0; at < differences_.size(); at++) {
      Difference& one = differences_[at];
      for (const Node detector : table_.detectors[one.fault]) owner_[detector] = kNobody;
      if ((one.piece = differences_[one.piece].piece) == at) {
        pieces_.push_back(at);
      } else {
        differences_[one.piece].gain += one.gain;
        differences_[one.piece].logical_class ^= one.logical_class;
      }
    }
  }

  uint32_t first_of(uint32_t at) {
    while (differences_[at].piece != at)
      at = differences_[at].piece = differences_[differences_[at].piece].piece;
    return at;
  }

  const FaultTable& table_;
  const Steps* const weights_;
  std::vector<uint32_t> owner_;  // By detector.
  std::vector<Explanation> kept_;
  size_t count_ = 0, best_ = 0;
  bool is_changed_ = false;
  std::vector<Difference> differences_;
  std::vector<uint32_t> pieces_;
  std::vector<Fault> base_, taken_;
};

}  // namespace gpudecode
