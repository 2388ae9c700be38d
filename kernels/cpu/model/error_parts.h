#pragma once

#include <algorithm>
#include <optional>
#include <string>

#include "model/edge_table.h"

namespace gpudecode {

// Reads errors as lists of edges. Hyperedges are left out.
class PartReader {
 public:
  LabelTable labels;
  std::string first_hyperedge;
  bool met_hyperedge = false;  // In the latest error.

  // From now on, while two parts of an error add up to an edge of this model, they become it.
  // Stim splits such edges where both of their ends have an edge to the boundary.
  void rejoin_within(const std::vector<Instruction>& model, size_t most_parts = SIZE_MAX) {
    most_parts_ = most_parts;
    EdgeTable known;
    for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
      if (error.probability == 0) return;
      for (const EdgeKey& key : edges_of(error, shift)) known.add(key, 0);
    });
    known_ = std::move(known);
  }

  // The result lasts until the next call, and the caller may change it.
  std::vector<EdgeKey>& edges_of(const Instruction& error, uint64_t shift) {
    parts_.clear();
    bool any_detector = met_hyperedge = false;
    for (const ErrorPart& part : error.parts) {
      any_detector |= !part.detectors.empty();
      if (part.detectors.size() > 2) {
        met_hyperedge = true;
        if (first_hyperedge.empty()) first_hyperedge = error.text;
      } else if (known_ || !part.detectors.empty()) {
        parts_.push_back(labels.key_of(part, shift));
      }
    }
    while (known_ && parts_.size() <= most_parts_ && rejoin_first_pair()) {
    }
    std::erase_if(parts_, [](const EdgeKey& key) { return key.high < 0; });
    if (!any_detector) parts_.push_back(labels.key_of(whole_error(error), shift));
    return parts_;
  }

 private:
  bool rejoin_first_pair() {
    for (size_t first = 0; first < parts_.size(); first++) {
      for (size_t second = first + 1; second < parts_.size(); second++) {
        const auto joined = sum(parts_[first], parts_[second]);
        if (!joined || known_->find(*joined) == EdgeTable::kAbsent) continue;
        parts_[first] = *joined;
        parts_.erase(parts_.begin() + second);
        return true;
      }
    }
    return false;
  }

  // Nothing unless the sum has one detector or two.
  std::optional<EdgeKey> sum(const EdgeKey& a, const EdgeKey& b) {
    int32_t ends[4], count = 0;
    for (int32_t end : {a.low, a.high}) {
      if (end >= 0 && end != b.low && end != b.high) ends[count++] = end;
    }
    for (int32_t end : {b.low, b.high}) {
      if (end >= 0 && end != a.low && end != a.high) ends[count++] = end;
    }
    if (count == 0 || count > 2) return std::nullopt;
    if (count == 1) ends[1] = -1;
    return EdgeKey{std::min(ends[0], ends[1]), std::max(ends[0], ends[1]),
                   labels.sum(a.label, b.label)};
  }

  std::optional<EdgeTable> known_;
  size_t most_parts_ = SIZE_MAX;  // An error of more is not rejoined.
  std::vector<EdgeKey> parts_;
};

}  // namespace gpudecode
