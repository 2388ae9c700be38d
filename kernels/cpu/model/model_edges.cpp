#include "model/model_edges.h"

#include <algorithm>
#include <map>

namespace gpudecode {
namespace {

class EdgeMerger {
 public:
  ModelEdges edges;

  EdgeMerger() : table_(1024, kFree) { edges.labels.emplace_back(); }

  void add(int32_t low, int32_t high, const std::vector<uint64_t>& observables, double p) {
    const uint32_t label = label_of(observables);
    uint32_t& entry = find(low, high, label);
    if (entry != kFree) {
      double& merged = edges.probability[entry];
      merged = merged + p - 2 * merged * p;
      return;
    }
    entry = uint32_t(edges.low.size());
    edges.low.push_back(low);
    edges.high.push_back(high);
    edges.label.push_back(label);
    edges.probability.push_back(p);
    if (2 * edges.low.size() > table_.size()) enlarge();
  }

 private:
  static constexpr uint32_t kFree = UINT32_MAX;

  uint32_t label_of(const std::vector<uint64_t>& observables) {
    if (observables.empty()) return 0;
    const auto [at, is_new] = label_ids_.try_emplace(observables, uint32_t(edges.labels.size()));
    if (is_new) edges.labels.push_back(observables);
    return at->second;
  }

  uint32_t& find(int32_t low, int32_t high, uint32_t label) {
    constexpr uint64_t kMix = 0x9E3779B97F4A7C15;
    uint64_t at = (((uint64_t(low) * kMix + uint64_t(high)) * kMix + label) * kMix) >> 32;
    for (;; at++) {
      uint32_t& entry = table_[at & (table_.size() - 1)];
      if (entry == kFree ||
          (edges.low[entry] == low && edges.high[entry] == high && edges.label[entry] == label)) {
        return entry;
      }
    }
  }

  void enlarge() {
    table_.assign(2 * table_.size(), kFree);
    for (uint32_t edge = 0; edge < edges.low.size(); edge++) {
      find(edges.low[edge], edges.high[edge], edges.label[edge]) = edge;
    }
  }

  std::vector<uint32_t> table_;  // Open addressing; holds edge numbers.
  std::map<std::vector<uint64_t>, uint32_t> label_ids_;
};

}  // namespace

ModelEdges merge_edges(const std::vector<Instruction>& model) {
  EdgeMerger merger;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    bool any_detector = false;
    for (const ErrorPart& part : error.parts) {
      const size_t ends = part.detectors.size();
      any_detector |= ends > 0;
      if (ends > 2) {
        if (merger.edges.first_hyperedge.empty()) merger.edges.first_hyperedge = error.text;
      } else if (ends > 0) {
        const int32_t low = ends == 2 ? int32_t(part.detectors[0] + shift) : -1;
        merger.add(low, int32_t(part.detectors.back() + shift), part.observables,
                   error.probability);
      }
    }
    if (!any_detector) merger.add(-1, -1, whole_error(error).observables, error.probability);
  });
  return std::move(merger.edges);
}

}  // namespace gpudecode
