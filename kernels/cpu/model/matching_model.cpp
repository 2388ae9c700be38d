#include "model/matching_model.h"

#include <cmath>

#include "model/error_parts.h"
#include "model/model_writer.h"

namespace gpudecode {
namespace {

// By edge. Ties go to the edge whose observables sort first, as they do in growth.
std::vector<bool> likeliest_between_its_ends(const EdgeTable& edges, const LabelTable& labels) {
  EdgeTable ends;
  std::vector<uint32_t> best;
  for (uint32_t edge = 0; edge < edges.keys.size(); edge++) {
    const EdgeKey& key = edges.keys[edge];
    const uint32_t pair = ends.add({key.low, key.high, 0}, 0);
    if (pair == best.size()) best.push_back(edge);
    const double p = edges.probability[edge], rival = edges.probability[best[pair]];
    if (p > rival || (p == rival && labels.observables[key.label] <
                                        labels.observables[edges.keys[best[pair]].label])) {
      best[pair] = edge;
    }
  }
  std::vector<bool> kept(edges.keys.size());
  for (uint32_t edge : best) kept[edge] = edges.keys[edge].high >= 0;
  return kept;
}

}  // namespace

MatchingModel prepare_for_matching(const std::vector<Instruction>& model, bool rejoins) {
  const ModelSize size = measure_model(model);
  MatchingModel prepared;
  prepared.flipped_detectors.resize(size_t(size.detectors));
  prepared.flipped_observables.resize(size_t(size.observables));
  PartReader reader;
  if (rejoins) reader.rejoin_within(model);
  EdgeTable edges;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    for (const EdgeKey& key : reader.edges_of(error, shift)) {
      edges.add(key, std::min(error.probability, 1 - error.probability));
      if (error.probability <= 0.5) continue;
      for (int32_t end : {key.low, key.high}) {
        if (end >= 0) prepared.flipped_detectors[end] ^= 1;
      }
      for (uint64_t k : reader.labels.observables[key.label]) prepared.flipped_observables[k] ^= 1;
    }
  });

  const std::vector<bool> kept = likeliest_between_its_ends(edges, reader.labels);
  prepared.text =
      rewrite_model(model, [&](const Instruction& error, uint64_t shift, std::string& text) {
        const double p = error.probability;
        std::vector<EdgeKey>& parts = reader.edges_of(error, shift);
        std::erase_if(parts, [&](const EdgeKey& key) { return !kept[edges.find(key)]; });
        if (parts.empty() || p == 0 || p == 1) return;
        // With no decimal point, which would depend on the locale.
        const std::string opposite =
            p > 0.5 ? std::to_string(std::llround((1 - p) * 1e18)) + "e-18" : "";
        write_error(p > 0.5 ? opposite : error.arguments, parts, reader.labels, shift, text);
      });
  return prepared;
}

}  // namespace gpudecode
