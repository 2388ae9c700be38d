#include "model/model_edges.h"

#include <utility>

#include "model/error_parts.h"

namespace gpudecode {
namespace {

// Keeps an edge that only a herald ever speaks of, and that no two of its errors leave behind.
constexpr double kLeastSilentChance = 1e-15;

// An error of more parts is a burst. Its pairs would take memory out of all proportion.
constexpr size_t kMostPairedParts = 32;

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

ModelEdges merge_edges(const std::vector<Instruction>& model, EdgeReading reading) {
  const DetectorMask& is_herald = reading.is_herald;
  const size_t most_paired = reading.is_for_cascade ? kMostPairedParts : SIZE_MAX;
  PartReader reader;
  if (reading.correlated) reader.rejoin_within(model, most_paired);
  EdgeTable table, joint;
  HeraldSums sums{reading.are_conditional};
  double hyperedge_chance = 0;
  Lists<uint32_t> listed{{0}, {}};
  std::vector<uint32_t> heralds, others;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    const double p = error.probability;
    heralds.clear();
    others.clear();
    for (const EdgeKey& key : reader.edges_of(error, shift)) {
      const bool heralding = !is_herald.empty() && p > 0 && key.high >= 0 && is_herald[key.high];
      (heralding ? heralds : others).push_back(table.add(key, 0));
    }
    if (reader.met_hyperedge) hyperedge_chance += std::min(p, 1 - p);
    if (reading.is_for_cascade) {
      listed.items.insert(listed.items.end(), heralds.begin(), heralds.end());
      listed.items.insert(listed.items.end(), others.begin(), others.end());
      listed.starts.push_back(uint32_t(listed.items.size()));
    }
    for (uint32_t edge : heralds.empty() ? others : heralds) {
      table.probability[edge] = odd_chance(table.probability[edge], p);
    }
    for (uint32_t herald : heralds) {
      sums.add(herald, herald, p);
      for (uint32_t edge : others) sums.add(herald, edge, p);
    }
    if (!reading.correlated || !heralds.empty() || p == 0 || others.size() > most_paired) return;
    // The cascade assumes an error that is likelier than not, so what correlates is its absence.
    const double together = reading.is_for_cascade ? std::min(p, 1 - p) : p;
    for (uint32_t a : others) {
      for (uint32_t b : others) {
        if (a < b) joint.add({int32_t(a), int32_t(b), 0}, together);
      }
    }
  });
  // With no correlations to use, rejoining would only tip Union-Find's near ties at random.
  if (std::exchange(reading.correlated, false) && joint.keys.empty())
    return merge_edges(model, std::move(reading));
  PairChances heralded = sums.finish(table);
  return {std::move(table.keys),
          std::move(table.probability),
          std::move(reader.labels.observables),
          std::move(reader.first_hyperedge),
          hyperedge_chance,
          {std::move(joint.keys), std::move(joint.probability)},
          std::move(heralded),
          std::move(listed)};
}

}  // namespace gpudecode
