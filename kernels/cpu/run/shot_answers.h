#pragma once

#include <cmath>

#include "growth/growth.h"
#include "run/worker.h"

namespace gpudecode {

inline double in_db(Steps gap, const Request& request) {
  return gap < kFar ? gap * request.step_db : INFINITY;
}

// Grows one shot, and writes its row of the results.
template <class Block, class Finder>
class ShotAnswers {
 public:
  ShotAnswers(const Graph& graph, NeighborView<Block> blocks, ShotLengths* lengths = nullptr)
      : graph_(graph),
        growth_(graph, blocks, lengths),
        finder_(graph, blocks, lengths, growth_.clusters) {}

  const Clusters& clusters() const { return growth_.clusters; }

  // Writes all but the gaps. Returns false if the shot has no correction.
  bool predict(const Request& request, std::span<const Node> events, const Results& results,
               size_t shot) {
    const uint32_t count = graph_.num_observables;
    const bool peels = count > kMaskBits || results.corrections;
    if (!growth_.run(events, request.use_shortcuts, peels)) return false;
    uint8_t* prediction = results.predictions + shot * count;
    const uint8_t* always = graph_.flipped_observables.data();
    FlipMask flipped = 0;
    const bool is_split =
        results.in_buffer && count <= kMaskBits &&
        growth_.split_at_buffer(results.in_buffer, results.corrections[shot], flipped);
    if (peels && !is_split) {
      const std::span<const EdgeId> correction = growth_.find_correction();
      if (results.corrections)
        results.corrections[shot].assign(correction.begin(), correction.end());
      std::copy_n(always, count, prediction);
      for (const EdgeId edge : correction) {
        for (uint32_t observable : graph_.labels[graph_.edges[edge].label])
          prediction[observable] ^= 1;
      }
    } else {
      if (!is_split) flipped = growth_.prediction();
      for (uint32_t at = 0; at < count; at++) prediction[at] = always[at] ^ (flipped >> at & 1);
    }
    if (results.growth_rounds) results.growth_rounds[shot] = growth_.rounds;
    if (results.stats) {
      results.stats[shot] = {growth_.rounds, growth_.clusters.num_slots - 1,
                             (request.bound_steps + 1) / 2, finder_.count_extra_nodes(request), 0};
    }
    return true;
  }

  GPUDECODE_NOINLINE void find_gaps(const Request& request, const Results& results, size_t shot,
                                    const Checkpoint& checkpoint) {
    if (request.gap == GapKind::kNone) return;
    gaps_.resize(request.plan->num_answers());
    ShotStats* stats = results.stats ? results.stats + shot : nullptr;
    Steps* gaps = gaps_.data();
    const bool is_done = finder_.find_together(request, stats != nullptr, gaps_);
    for (const auto& question :
         std::span(request.plan->questions).first(is_done ? 0 : request.plan->questions.size())) {
      if (question->potentials.empty()) checkpoint();  // These searches can be long.
      const size_t count = question->num_answers();
      const int64_t visited = finder_.find(request, *question, stats != nullptr, {gaps, count});
      if (stats) stats->visited_nodes += visited;
      gaps += count;
    }
    double* gaps_db = results.gaps_db + shot * gaps_.size();
    for (size_t at = 0; at < gaps_.size(); at++) gaps_db[at] = in_db(gaps_[at], request);
    if (stats && request.gap == GapKind::kExtra && !gaps_.empty()) {
      const Steps largest = *std::max_element(gaps_.begin(), gaps_.end());
      if (largest < kFar) stats->extra_rounds = (largest + 1) / 2;
    }
  }

 private:
  const Graph& graph_;
  Growth<Block> growth_;
  Finder finder_;
  std::vector<Steps> gaps_;
};

}  // namespace gpudecode
