#include "model/model_edges.h"

#include "model/error_parts.h"

namespace gpudecode {
namespace {

// Keeps an edge that only a herald ever speaks of, and that no two of its errors leave behind.
constexpr double kLeastSilentChance = 1e-15;

// The errors of one herald exclude each other, so their chances add. Conditional ones are
// independent, and happen only if it fires.
class HeraldSums {
 public:
  explicit HeraldSums(bool are_conditional) : are_conditional_(are_conditional) {}

  void add(uint32_t herald, uint32_t edge, double p) {
    const uint32_t at = pairs_.add({int32_t(herald), int32_t(edge), 0}, are_conditional_ ? p : 0);
    if (!are_conditional_) pairs_.probability[at] += p;
  }

  // Also adds to each edge the chance that two of a herald's errors cancel and leave it behind.
  PairChances finish(EdgeTable& edges) const {
    PairChances given;
    for (size_t at = 0; at < pairs_.keys.size(); at++) {
      const EdgeKey& key = pairs_.keys[at];
      if (key.low == key.high) continue;
      const double with = pairs_.probability[at],
                   total = are_conditional_ ? 1 : pairs_.chance_of({key.low, key.low, 0});
      const double cancelling = are_conditional_ ? 0 : with * (total - with);
      double& silent = edges.probability[key.high];
      silent = odd_chance(silent, std::clamp(cancelling, kLeastSilentChance, 0.25));
      given.keys.push_back(key);
      given.chance.push_back(std::min(1.0, with / total));
    }
    return given;
  }

 private:
  bool are_conditional_;
  EdgeTable pairs_;  // A herald paired with itself holds its total.
};

}  // namespace

ModelEdges merge_edges(const std::vector<Instruction>& model, bool correlated,
                       const DetectorMask& is_herald, bool are_conditional) {
  PartReader reader;
  if (correlated) reader.rejoin_within(model);
  EdgeTable table, joint;
  HeraldSums sums{are_conditional};
  std::vector<uint32_t> heralds, others;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    const double p = error.probability;
    heralds.clear();
    others.clear();
    for (const EdgeKey& key : reader.edges_of(error, shift)) {
      const bool heralding = !is_herald.empty() && p > 0 && key.high >= 0 && is_herald[key.high];
      (heralding ? heralds : others).push_back(table.add(key, 0));
    }
    for (uint32_t edge : heralds.empty() ? others : heralds) {
      table.probability[edge] = odd_chance(table.probability[edge], p);
    }
    for (uint32_t herald : heralds) {
      sums.add(herald, herald, p);
      for (uint32_t edge : others) sums.add(herald, edge, p);
    }
    if (!correlated || !heralds.empty() || p == 0) return;
    for (uint32_t a : others) {
      for (uint32_t b : others) {
        if (a < b) joint.add({int32_t(a), int32_t(b), 0}, p);
      }
    }
  });
  // With no correlations to use, rejoining would only tip Union-Find's near ties at random.
  if (correlated && joint.keys.empty())
    return merge_edges(model, false, is_herald, are_conditional);
  PairChances heralded = sums.finish(table);
  return {std::move(table.keys),
          std::move(table.probability),
          std::move(reader.labels.observables),
          std::move(reader.first_hyperedge),
          {std::move(joint.keys), std::move(joint.probability)},
          std::move(heralded)};
}

}  // namespace gpudecode
