#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "model/model_text.h"

namespace gpudecode {

// A part of an error in the unrolled model, with `low <= high`. An end of -1 is the boundary.
struct EdgeKey {
  int32_t low, high;
  uint32_t label;

  bool operator==(const EdgeKey&) const = default;
};

inline double odd_chance(double a, double b) { return a + b - 2 * a * b; }

// Numbers each distinct set of observables. The empty one is 0.
class LabelTable {
 public:
  std::vector<std::vector<uint64_t>> observables{1};

  uint32_t of(const std::vector<uint64_t>& sorted) {
    if (sorted.empty()) return 0;
    const auto [at, is_new] = ids_.try_emplace(sorted, uint32_t(observables.size()));
    if (is_new) observables.push_back(sorted);
    return at->second;
  }

  uint32_t sum(uint32_t a, uint32_t b) {
    if (a == b || a == 0 || b == 0) return a ^ b;
    std::vector<uint64_t> both = observables[a];
    both.insert(both.end(), observables[b].begin(), observables[b].end());
    cancel_repeats(both);
    return of(both);
  }

  // The part must have at most two detectors.
  EdgeKey key_of(const ErrorPart& part, uint64_t shift) {
    const size_t ends = part.detectors.size();
    return {ends == 2 ? int32_t(part.detectors[0] + shift) : -1,
            ends > 0 ? int32_t(part.detectors.back() + shift) : -1, of(part.observables)};
  }

 private:
  std::map<std::vector<uint64_t>, uint32_t> ids_;
};

// Numbers edges in order of first appearance, and merges their chances.
class EdgeTable {
 public:
  static constexpr uint32_t kAbsent = UINT32_MAX;

  std::vector<EdgeKey> keys;
  std::vector<double> probability;

  uint32_t find(const EdgeKey& key) const { return table_[place_of(key)]; }

  double chance_of(const EdgeKey& key) const {
    const uint32_t edge = find(key);
    return edge == kAbsent ? 0 : probability[edge];
  }

  uint32_t add(const EdgeKey& key, double p) {
    uint32_t& entry = table_[place_of(key)];
    if (entry != kAbsent) {
      probability[entry] = odd_chance(probability[entry], p);
      return entry;
    }
    entry = uint32_t(keys.size());
    keys.push_back(key);
    probability.push_back(p);
    if (2 * keys.size() > table_.size()) enlarge();
    return uint32_t(keys.size() - 1);
  }

 private:
  size_t place_of(const EdgeKey& key) const {
    constexpr uint64_t kMix = 0x9E3779B97F4A7C15;
    uint64_t at =
        (((uint64_t(key.low) * kMix + uint64_t(key.high)) * kMix + key.label) * kMix) >> 32;
    for (;; at++) {
      const size_t place = at & (table_.size() - 1);
      if (table_[place] == kAbsent || keys[table_[place]] == key) return place;
    }
  }

  void enlarge() {
    table_.assign(2 * table_.size(), kAbsent);
    for (uint32_t edge = 0; edge < keys.size(); edge++) table_[place_of(keys[edge])] = edge;
  }

  std::vector<uint32_t> table_ = std::vector<uint32_t>(1024, kAbsent);  // Open addressing.
};

}  // namespace gpudecode
