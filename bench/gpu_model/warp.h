// A warp's registers, and the groups into which branches split its lanes.
#pragma once

#include <array>
#include <bit>

#include "instruction.h"

constexpr int kLanes = 32;
constexpr uint32_t kAllLanes = ~0u;
using Lanes = std::array<uint32_t, kLanes>;

template <class Visit>
void for_each_lane(uint32_t lanes, Visit visit) {
  for (; lanes; lanes &= lanes - 1) visit(std::countr_zero(lanes));
}

template <class Value>
Lanes by_lane(Value value) {
  Lanes found;
  for (int lane = 0; lane < kLanes; lane++) found[lane] = uint32_t(value(lane));
  return found;
}

template <class Test>
uint32_t lanes_where(Test test) {
  uint32_t lanes = 0;
  for (int lane = 0; lane < kLanes; lane++) lanes |= uint32_t(bool(test(lane))) << lane;
  return lanes;
}

struct Registers {
  std::array<Lanes, kZeroRegister + 2> general{};
  std::array<uint32_t, kZeroUniform + 2> uniform{};
  std::array<uint32_t, 8> predicates{}, uniform_predicates{};

  // `word` 1 is the upper half of a 64-bit operand.
  Lanes raw(const Operand& from, int word = 0) const {
    if (from.kind == Operand::kRegister) return general[from.index + word];
    const uint32_t value = from.kind == Operand::kUniform ? uniform[from.index + word]
                                                          : uint32_t(from.number >> 32 * word);
    return by_lane([&](int) { return value; });
  }

  Lanes read(const Operand& from) const {
    const Lanes value = raw(from);
    if (!from.negated && !from.inverted) return value;
    return by_lane([&](int lane) { return ~value[lane] + from.negated; });
  }

  void write(const Operand& to, uint32_t lanes, const Lanes& value, int word = 0) {
    if (to.kind == Operand::kUniform) {
      if (to.index != kZeroUniform) uniform[to.index + word] = value[std::countr_zero(lanes)];
    } else if (to.index != kZeroRegister && lanes == kAllLanes) {
      general[to.index + word] = value;
    } else if (to.index != kZeroRegister) {
      for_each_lane(lanes, [&](int lane) { general[to.index + word][lane] = value[lane]; });
    }
  }

  uint32_t holds(const Operand& from) const {
    const auto& bank = from.kind == Operand::kPredicate ? predicates : uniform_predicates;
    return (from.index == kTruePredicate ? kAllLanes : bank[from.index]) ^ -uint32_t(from.inverted);
  }

  void set(const Operand& to, uint32_t lanes, uint32_t value) {
    if (to.kind == Operand::kUniformPredicate) {
      uniform_predicates[to.index] = value & lanes ? kAllLanes : 0;
    } else {
      predicates[to.index] = (predicates[to.index] & ~lanes) | (value & lanes);
    }
  }

  uint64_t address(const Operand& at, int lane, bool is_global) const {
    uint64_t sum = uint64_t{general[at.index][lane]} * at.scale + uniform[at.uniform] + at.number;
    if (!is_global) return uint32_t(sum);
    if (!at.is_narrow) sum += uint64_t{general[at.index + 1][lane]} << 32;
    return sum + (uint64_t{uniform[at.uniform + 1]} << 32);
  }
};

// The last group is the one that runs.
class Groups {
 public:
  std::array<uint32_t, 16> barriers{};  // The lanes that each BSYNC waits for.

  bool has_ended() const { return groups_.empty(); }
  int next() const { return groups_.back().next; }
  uint32_t active() const { return groups_.back().lanes; }
  bool is_converged() const { return groups_.size() == 1; }
  void advance() { groups_.back().next++; }

  // Each of these returns whether the warp jumped.
  bool branch(uint32_t lanes, int target) {
    if (lanes == active()) {
      groups_.back().next = target;
    } else if (lanes) {
      groups_.back().lanes &= ~lanes;
      groups_.insert(groups_.end() - 1, {target, lanes});
    }
    return lanes;
  }

  bool exit(uint32_t lanes) {
    alive_ &= ~lanes;
    if (groups_.back().lanes &= ~lanes) return false;
    groups_.pop_back();
    return !has_ended() && run_another();
  }

  bool wait_at_barrier(int barrier) { return wait(barrier); }
  bool wait_for_all() { return wait(kWholeWarp); }

 private:
  static constexpr int kRuns = -1, kWholeWarp = 16;
  struct Group {
    int next;
    uint32_t lanes;
    int waits_at = kRuns;
  };

  bool wait(int barrier) {
    if (is_converged()) return false;
    groups_.back().waits_at = barrier;
    return run_another();
  }

  bool run_another() {
    for (size_t at = groups_.size(); at-- > 0;) {
      const Group& group = groups_[at];
      if (group.waits_at == kRuns) continue;
      const bool is_whole = group.waits_at == kWholeWarp;
      uint32_t missing = alive_ & (is_whole ? kAllLanes : barriers[group.waits_at]);
      // A barrier that has been saved and used for something else is not this group's yet.
      if (!is_whole && missing && !(missing & group.lanes)) continue;
      for (const Group& other : groups_)
        missing &= other.waits_at == group.waits_at ? ~other.lanes : kAllLanes;
      if (!missing) return release(group.waits_at);
    }
    const auto runs =
        std::find_if(groups_.rbegin(), groups_.rend(), [](auto& g) { return g.waits_at == kRuns; });
    if (runs != groups_.rend()) {
      std::rotate(runs.base() - 1, runs.base(), groups_.end());
      return true;
    }
    // Stands in for YIELD: lanes at a WARPSYNC do not hold up a BSYNC for ever.
    return release(std::ranges::min(groups_, {}, &Group::waits_at).waits_at);
  }

  bool release(int barrier) {
    std::vector<Group> freed;
    for (const Group& group : groups_) {
      if (group.waits_at != barrier) continue;
      const auto same = std::ranges::find(freed, group.next, &Group::next);
      (same == freed.end() ? freed.emplace_back(group.next, 0) : *same).lanes |= group.lanes;
    }
    std::erase_if(groups_, [&](const Group& group) { return group.waits_at == barrier; });
    groups_.insert(groups_.end(), freed.begin(), freed.end());
    return true;
  }

  std::vector<Group> groups_{{0, kAllLanes}};
  uint32_t alive_ = kAllLanes;
};
