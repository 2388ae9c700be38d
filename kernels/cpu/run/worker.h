#pragma once

#include <cmath>
#include <functional>

#include "gaps/gap_finder.h"
#include "gaps/lane_sweeps.h"
#include "growth/event_scan.h"
#include "growth/growth.h"
#include "growth/peeling.h"
#include "run/sparse_shots.h"

namespace gpudecode {

// Called between pieces of work. It throws to abandon the batch.
using Checkpoint = std::function<void()>;

// All the scratch that one thread needs. It grows to fit the largest shot, and is then reused.
class Worker {
 public:
  virtual ~Worker() = default;
  // Decodes shots `first` up to `last`, and stops at a failure.
  virtual Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                         const Results& results, const Checkpoint& checkpoint) = 0;
};

template <class Block>
class BlockWorker final : public Worker {
 public:
  BlockWorker(const Graph& graph, const NeighborTable<Block>& blocks)
      : graph_(graph),
        scanner_(graph),
        sparse_(graph, blocks, scanner_.group_size()),
        growth_(graph, blocks),
        finder_(graph, blocks, growth_.clusters) {}

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    if (request.plan) gaps_.resize(request.plan->num_answers());
    const bool sweeping = should_sweep(request, last - first);
    const bool may_screen = SparseShots<Block>::suit(graph_, request) && !results.stats;
    sweeps_.clear();
    for (size_t start = first; start < last; start += scanner_.group_size()) {
      const size_t wanted = std::min(scanner_.group_size(), last - start);
      const size_t count = scanner_.scan(shots, start, wanted, request.use_vectors);
      const auto remaining = may_screen ? sparse_.settle(scanner_, count, request, results, start)
                                        : sparse_.leave_all(count);
      for (const uint32_t place : remaining) {
        const size_t shot = start + place;
        if (!growth_.run(scanner_.events_of(place), request.use_shortcuts)) {
          return {Failure::Cause::kNoCorrection, shot};
        }
        predict(results.predictions + shot * graph_.num_observables);
        if (request.gap == GapKind::kNone) continue;
        ShotStats* stats = results.stats ? results.stats + shot : nullptr;
        if (stats) *stats = growth_stats(request);
        if (!sweeping) {
          search_gaps(request, results.gaps_db + shot * gaps_.size(), stats, checkpoint);
        } else if (sweeps_.add_shot(growth_.clusters, shot)) {
          sweep_gaps(request, results, checkpoint);
        }
      }
      if (count < wanted) return {Failure::Cause::kNotABit, start + count};
    }
    if (!sweeps_.shots().empty()) sweep_gaps(request, results, checkpoint);
    return {};
  }

 private:
  static double in_db(Steps gap, const Request& request) {
    return gap < kFar ? gap * request.step_db : INFINITY;
  }

  void predict(uint8_t* prediction) {
    const uint32_t count = graph_.num_observables;
    const uint8_t* always = graph_.flipped_observables.data();
    if (count > kMaskBits) {
      std::copy_n(always, count, prediction);
      peeler_.flip_observables(graph_, growth_.clusters, growth_.forest, prediction);
      return;
    }
    const FlipMask flipped = growth_.prediction();
    for (uint32_t at = 0; at < count; at++) prediction[at] = always[at] ^ (flipped >> at & 1);
  }

  ShotStats growth_stats(const Request& request) {
    return {growth_.rounds, growth_.clusters.num_slots - 1, (request.bound_steps + 1) / 2,
            finder_.count_extra_nodes(request), 0};
  }

  void search_gaps(const Request& request, double* gaps_db, ShotStats* stats,
                   const Checkpoint& checkpoint) {
    Steps* gaps = gaps_.data();
    for (const auto& question : request.plan->questions) {
      if (question->potentials.empty()) checkpoint();  // These searches can be long.
      const size_t count = question->num_answers();
      const int64_t visited = finder_.find(request, *question, stats != nullptr, {gaps, count});
      if (stats) stats->visited_nodes += visited;
      gaps += count;
    }
    for (size_t at = 0; at < gaps_.size(); at++) gaps_db[at] = in_db(gaps_[at], request);
    if (stats && request.gap == GapKind::kExtra && !gaps_.empty()) {
      const Steps largest = *std::max_element(gaps_.begin(), gaps_.end());
      if (largest < kFar) stats->extra_rounds = (largest + 1) / 2;
    }
  }

  bool should_sweep(const Request& request, size_t num_shots) const {
    if (!request.use_shortcuts || request.gap != GapKind::kCluster || num_shots < 4) return false;
    const auto& questions = request.plan->questions;
    return std::all_of(questions.begin(), questions.end(),
                       [&](const auto& question) { return LaneSweeps::suits(graph_, *question); });
  }

  void sweep_gaps(const Request& request, const Results& results, const Checkpoint& checkpoint) {
    for (size_t column = 0; column < gaps_.size(); column++) {
      checkpoint();
      const auto answers = sweeps_.find(graph_, *request.plan->questions[column], request.limit(),
                                        results.stats != nullptr, request.use_vectors);
      const LaneSweeps::Answer* answer = answers.data();
      for (const size_t shot : sweeps_.shots()) {
        results.gaps_db[shot * gaps_.size() + column] = in_db(answer->gap, request);
        if (results.stats) results.stats[shot].visited_nodes += answer->visited_nodes;
        answer++;
      }
    }
    sweeps_.clear();
  }

  const Graph& graph_;
  EventScanner scanner_;
  SparseShots<Block> sparse_;
  Growth<Block> growth_;
  Peeler peeler_;
  GapFinder<Block> finder_;
  LaneSweeps sweeps_;
  std::vector<Steps> gaps_;
};

}  // namespace gpudecode
