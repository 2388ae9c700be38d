#pragma once

#include <array>

#include "hypergraph/tables.h"

namespace gpudecode::hypergraph {

// Gaussian elimination over GF(2), a column at a time, on just the checks that those columns touch.
// Each such check gets a *slot*, and each independent column takes over one slot as its *pivot*.
// There are 64 slots to a word. With `kWords` of 0, the number of words is chosen at run time.
template <size_t kWords>
class Elimination {
 public:
  // A set of slots, and the logical class of its pivots together.
  struct Sum {
    std::conditional_t<kWords == 0, std::vector<uint64_t>, std::array<uint64_t, kWords>> words{};
    uint64_t logical_class = 0;

    bool has(uint32_t slot) const { return words[slot / 64] >> slot % 64 & 1; }
    void flip(uint32_t slot) { words[slot / 64] ^= uint64_t{1} << slot % 64; }
    void operator^=(const Sum& other) {
      for (size_t at = 0; at < words.size(); at++) words[at] ^= other.words[at];
      logical_class ^= other.logical_class;
    }
    bool meets(const Sum& other) const {
      uint64_t any = 0;
      for (size_t at = 0; at < words.size(); at++) any |= words[at] & other.words[at];
      return any;
    }
    int count() const { return count_among(*this); }
    int count_among(const Sum& other) const {
      int total = 0;
      for (size_t at = 0; at < words.size(); at++) total += count_bits(words[at] & other.words[at]);
      return total;
    }
    template <class Visit>
    void for_each(Visit visit) const {
      for (size_t at = 0; at < words.size(); at++) {
        for (uint64_t bits = words[at]; bits; bits &= bits - 1)
          visit(uint32_t(64 * at + lowest_bit(bits)));
      }
    }
  };

  static constexpr uint32_t kNoSlot = UINT32_MAX;

  std::vector<Check> checks;  // By slot.
  std::vector<Fault> pivots;  // By slot, where it is not free.
  Sum target;                 // What is to be explained. It is, once it has no free slot.
  Sum free;

  // `slot_of_check` holds kNoSlot throughout, and does again after `finish`.
  void start(const FaultTable& columns, uint32_t* slot_of_check, size_t words) {
    columns_ = &columns;
    slot_of_check_ = slot_of_check;
    if constexpr (kWords == 0) none_.words.assign(words, 0);
    target = free = shared_ = none_;
    pivots.resize(capacity());
    of_slot_.resize(capacity());
    holders_.resize(capacity() + 1);
  }

  void finish() {
    for (const Check check : checks) slot_of_check_[check] = kNoSlot;
    checks.clear();
  }

  size_t capacity() const { return 64 * none_.words.size(); }
  uint32_t slot_of(Check check) const { return slot_of_check_[check]; }

  void give_slot(Check check, bool is_in_target) {
    const uint32_t slot = slot_of_check_[check] = uint32_t(checks.size());
    checks.push_back(check);
    of_slot_[slot] = none_;
    of_slot_[slot].flip(slot);
    free.flip(slot);
    if (is_in_target) target.flip(slot);
  }

  // The pivots and free slots that add up to the column. Its own class is included.
  GPUDECODE_INLINE void reduce(Fault column, Sum& sum) const {
    sum = none_;
    sum.logical_class = columns_->classes[column];
    for (const Check check : columns_->detectors[column]) sum ^= of_slot_[slot_of_check_[check]];
  }

  // Makes the column a pivot, if it is independent. `sum` is its reduction.
  bool try_pivot(Fault column, Sum& sum) {
    // A slot that no other's sum has is taken over at next to no cost, and most columns have one.
    uint32_t slot = kNoSlot;
    bool is_private = false;
    for (size_t at = 0; at < sum.words.size(); at++) {
      const uint64_t open = sum.words[at] & free.words[at], own = open & ~shared_.words[at];
      if (own || (open && !is_private)) slot = uint32_t(64 * at + lowest_bit(own ? own : open));
      is_private |= own != 0;
      shared_.words[at] |= open;
    }
    if (slot == kNoSlot) return false;
    free.flip(slot);
    take_over(slot, column, sum, is_private);
    return true;
  }

  // Puts the column in the place of whatever has this slot, which is in `sum`, its reduction.
  void take_over(uint32_t slot, Fault column, Sum& sum, bool is_private = false) {
    sum.flip(slot);
    pivots[slot] = column;
    if (target.has(slot)) target ^= sum;
    if (is_private) return of_slot_[slot] ^= sum;
    // Listed first, since which of them have the slot is too hard to predict for a branch.
    uint32_t* last = holders_.data();
    for (uint32_t other = 0, count = uint32_t(checks.size()); other < count; other++)
      *last = other, last += of_slot_[other].has(slot);
    for (const uint32_t other : std::span(holders_.data(), last)) of_slot_[other] ^= sum;
  }

 private:
  const FaultTable* columns_ = nullptr;
  uint32_t* slot_of_check_ = nullptr;
  Sum none_, shared_;
  std::vector<Sum> of_slot_;  // Its check alone, as a sum.
  std::vector<uint32_t> holders_;
};

}  // namespace gpudecode::hypergraph
