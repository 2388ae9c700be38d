#pragma once

#include <cmath>
#include <functional>

#include "gaps/gap_finder.h"
#include "gaps/lane_sweeps.h"
#include "growth/event_scan.h"
#include "growth/growth.h"
#include "growth/peeling.h"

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
  BlockWorker(const Graph& graph, const std::vector<Block>& blocks)
      : graph_(graph),
        scanner_(graph),
        growth_(graph, blocks),
        finder_(graph, blocks, growth_.clusters) {}

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    if (request.plan) gaps_.resize(request.plan->num_answers());
    for (size_t start = first; start < last; start += LaneSweeps::kShots) {
      const size_t end = std::min(start + LaneSweeps::kShots, last);
      const bool sweeping = should_sweep(request, end - start);
      sweeps_.clear();
      for (size_t shot = start; shot < end; shot++) {
        if (const auto cause = grow(request, shots, shot); cause != Failure::Cause::kNone) {
          return {cause, shot};
        }
        predict(results.predictions + shot * graph_.num_observables);
        if (request.gap == GapKind::kNone) continue;
        ShotStats* stats = results.stats ? results.stats + shot : nullptr;
        if (stats) *stats = growth_stats(request);
        if (sweeping) {
          sweeps_.add_shot(growth_.clusters);
        } else {
          search_gaps(request, results.gaps_db + shot * gaps_.size(), stats, checkpoint);
        }
      }
      if (sweeping) sweep_gaps(request, start, end, results, checkpoint);
    }
    return {};
  }

 private:
  static double in_db(Steps gap, const Request& request) {
    return gap < kFar ? gap * request.step_db : INFINITY;
  }

  Failure::Cause grow(const Request& request, const Shots& shots, size_t shot) {
    const uint8_t* row = shots.data + shot * shots.row_bytes;
    const uint8_t* end = shots.data + shots.count * shots.row_bytes;
    if (!shots.packed) {
      row = scanner_.pack(row, request.use_vectors);
      end = scanner_.packed_end();
      if (!row) return Failure::Cause::kNotABit;
    }
    const bool explained =
        growth_.run(scanner_.scan_packed(row, end, request.use_vectors), request.use_shortcuts);
    return explained ? Failure::Cause::kNone : Failure::Cause::kNoCorrection;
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

  void sweep_gaps(const Request& request, size_t start, size_t end, const Results& results,
                  const Checkpoint& checkpoint) {
    for (size_t column = 0; column < gaps_.size(); column++) {
      checkpoint();
      const auto answers = sweeps_.find(graph_, *request.plan->questions[column], request.limit(),
                                        results.stats != nullptr, request.use_vectors);
      for (size_t shot = start; shot < end; shot++) {
        results.gaps_db[shot * gaps_.size() + column] = in_db(answers[shot - start].gap, request);
        if (results.stats) results.stats[shot].visited_nodes += answers[shot - start].visited_nodes;
      }
    }
  }

  const Graph& graph_;
  EventScanner scanner_;
  Growth<Block> growth_;
  Peeler peeler_;
  GapFinder<Block> finder_;
  LaneSweeps sweeps_;
  std::vector<Steps> gaps_;
};

}  // namespace gpudecode
