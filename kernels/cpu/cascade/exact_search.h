#pragma once

#include <array>

#include "cascade/explanations.h"

namespace gpudecode {

// A table's faults, by the detectors that they flip.
struct FaultIndex {
  Lists<Fault> of_detector;  // The lightest first.
  Steps lightest = kFar;

  FaultIndex(const FaultTable& faults, Node num_detectors) {
    std::vector<std::vector<Fault>> rows(num_detectors);
    for (Fault fault = 0; fault < faults.weights.size(); fault++) {
      for (const Node detector : faults.detectors[fault]) rows[detector].push_back(fault);
      lightest = std::min(lightest, faults.weights[fault]);
    }
    for (std::vector<Fault>& row : rows)
      std::ranges::stable_sort(row, {}, [&](Fault fault) { return faults.weights[fault]; });
    of_detector = flattened(rows);
  }
};

// The lightest explanation of a few events by at most rules::kFewFaults faults, exactly. Some fault
// must flip the first event, so the search tries each of those and goes on with what is left.
class ExactSearch {
 public:
  ExactSearch(const FaultTable& table, const FaultIndex& index) : table_(table), index_(index) {}

  // Sorted, and empty unless it weighs less than `limit`. A tie goes to the first in that order.
  std::span<const Fault> find(std::span<const Node> events, int64_t limit) {
    best_.clear();
    weight_ = limit;
    if (!events.empty()) extend(events, 0, 0);
    return best_;
  }

 private:
  static constexpr size_t kWidest = rules::kWidestFault;

  void extend(std::span<const Node> left, size_t count, int64_t weight) {
    if (left.empty()) return keep(count, weight);
    if (left.size() > kWidest * (rules::kFewFaults - count)) return;
    const int64_t after = (left.size() - 1) / kWidest * int64_t{index_.lightest};
    const bool is_last = count + 1 == rules::kFewFaults;
    std::array<Node, kWidest*(rules::kFewFaults + 1)> rest;
    for (const Fault fault : index_.of_detector[left[0]]) {
      const int64_t with = weight + table_.weights[fault];
      if (with + after > weight_) break;
      const std::span<const Node> flipped = table_.detectors[fault];
      if ((is_last || with + index_.lightest > weight_) && !std::ranges::equal(flipped, left))
        continue;
      taken_[count] = fault;
      const auto end = std::ranges::set_symmetric_difference(left, flipped, rest.begin()).out;
      extend({rest.begin(), end}, count + 1, with);
    }
  }

  void keep(size_t count, int64_t weight) {
    sorted_.assign(taken_.begin(), taken_.begin() + count);
    std::ranges::sort(sorted_);
    if (weight < weight_ || sorted_ < best_) best_ = sorted_, weight_ = weight;
  }

  const FaultTable& table_;
  const FaultIndex& index_;
  std::array<Fault, rules::kFewFaults> taken_;
  std::vector<Fault> sorted_, best_;
  int64_t weight_;
};

}  // namespace gpudecode
