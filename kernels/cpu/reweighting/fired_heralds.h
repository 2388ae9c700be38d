#pragma once

#include "cancel_repeats.h"
#include "reweighting/tables.h"

namespace gpudecode {

// One shot's heralds, and what the edges that they make likelier than not flip.
class FiredHeralds {
 public:
  std::vector<uint32_t> heralds, flipped_observables;

  // Returns the events with those flips.
  std::span<const Node> hear(const Reweighting& tables, std::span<const Node> scanned) {
    if (tables.heralds.empty()) return scanned;
    heralds.clear();
    flipped_.clear();
    flipped_observables.clear();
    const Node num_detectors = tables.first.num_detectors;
    for (const Node event : scanned) {
      if (!(tables.roles[event] & Reweighting::kHerald)) continue;
      for (const uint32_t target :
           tables.herald_flips[heralds.emplace_back(tables.herald_of[event])]) {
        if (target < num_detectors) flipped_.push_back(target);
        if (target >= num_detectors) flipped_observables.push_back(target - num_detectors);
      }
    }
    if (flipped_.empty()) return scanned;
    flipped_.insert(flipped_.end(), scanned.begin(), scanned.end());
    cancel_repeats(flipped_);
    return flipped_;
  }

 private:
  std::vector<Node> flipped_;
};

}  // namespace gpudecode
