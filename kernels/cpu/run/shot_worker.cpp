// The way that every shot takes: scan, set its lengths, grow, predict, find its gaps.
#include "gaps/gap_finder.h"
#include "growth/event_scan.h"
#include "reweighting/edge_weights.h"
#include "reweighting/reweighter.h"
#include "run/quiet_shots.h"
#include "run/segments.h"
#include "run/swept_gaps.h"
#include "run/worker.h"

namespace gpudecode {
namespace {

template <class Block>
class ShotWorker final : public UnionFindWorker {
 public:
  static constexpr bool kChanges = !Block::kSorted;

  // `lengths` is for changeable blocks only, and so is `reweighting`, which may be null.
  ShotWorker(const Graph& graph, NeighborView<Block> blocks,
             std::unique_ptr<ShotLengths> lengths = {}, const Reweighting* reweighting = nullptr)
      : graph_(graph),
        lengths_(std::move(lengths)),
        scanner_(graph, reweighting ? reweighting->scanned_mask : graph.decoded_mask),
        quiet_(graph, blocks, scanner_.group_size()),
        growth_(graph, blocks, lengths_.get()),
        segments_(graph),
        finder_(graph, blocks, lengths_.get(), growth_.clusters),
        swept_(graph, growth_.clusters, finder_) {
    if (reweighting) reweighter_.emplace(*reweighting);
  }

  Failure decode(const Request& request, const Shots& shots, size_t first, size_t last,
                 const Results& results, const Checkpoint& checkpoint) override {
    const Job job = start(request, results, checkpoint, last - first);
    const Failure failure = decode_with_best_code(job, shots, first, last);
    swept_.finish(job);
    return failure;
  }

  bool decode_events(const Request& request, std::span<const Node> events, const Results& results,
                     const Checkpoint& checkpoint) override {
    const Job job = start(request, results, checkpoint, 1);
    std::fill_n(results.gaps_db, bounds_.size(), INFINITY);
    return decode_shot(job, events, 0);
  }

  bool decode_row(const Request& request, std::span<const Node> events, const Results& results,
                  size_t row, const Checkpoint& checkpoint) override {
    const Job job = start(request, results, checkpoint, LaneSweeps::kShots);
    std::fill_n(results.gaps_db + row * bounds_.size(), bounds_.size(), INFINITY);
    return decode_shot(job, events, row);
  }

  void finish_rows(const Request& request, const Results& results,
                   const Checkpoint& checkpoint) override {
    swept_.finish(start(request, results, checkpoint, LaneSweeps::kShots));
  }

 private:
  Job start(const Request& request, const Results& results, const Checkpoint& checkpoint,
            size_t num_shots) {
    const GapPlan plan =
        plan_gaps(graph_, request,
                  {kChanges, request.weights || request.own_lengths, results.stats != nullptr,
                   results.corrections != nullptr, num_shots});
    bounds_.clear();
    if (plan.tries_lower_bounds && request.gap != kNoGap) {
      for (const auto& loops : request.survey->loop_sets) bounds_.emplace_back(*loops, request);
    }
    return {request, results, checkpoint, plan};
  }

  Failure decode_with_best_code(const Job& job, const Shots& shots, size_t first, size_t last) {
    if constexpr (std::is_same_v<Block, NarrowBlock>) {
      if (job.request.uses.vectors) return decode_avx2(job, shots, first, last);
    }
    return decode_rows(job, shots, first, last);
  }

  GPUDECODE_FLATTEN GPUDECODE_AVX2 Failure decode_avx2(const Job& job, const Shots& shots,
                                                       size_t first, size_t last) {
    return decode_rows(job, shots, first, last);
  }

  Failure decode_rows(const Job& job, const Shots& shots, size_t first, size_t last) {
    const Results& results = job.results;
    const bool settles =
        job.plan.tries_lower_bounds && job.request.uses.quiet_shots &&
        graph_.num_observables <= kMaskBits &&
        (!results.corrections || (results.in_buffer && job.request.uses.window_split));
    const size_t width = bounds_.size();
    std::fill_n(results.gaps_db + first * width, (last - first) * width, INFINITY);
    for (size_t start = first; start < last; start += scanner_.group_size()) {
      const size_t wanted = std::min(scanner_.group_size(), last - start);
      const size_t count = scanner_.scan(shots, start, wanted, job.request.uses.vectors);
      for (const uint32_t place : !kChanges && settles
                                      ? quiet_.settle(scanner_, count, bounds_, results, start)
                                      : quiet_.leave_all(count)) {
        if (!decode_shot(job, scanner_.events_of(place), start + place))
          return {Failure::Cause::kNoCorrection, start + place};
      }
      if (count < wanted) return {Failure::Cause::kNotABit, start + count};
    }
    return {};
  }

  // Returns false if the shot has no correction.
  bool decode_shot(const Job& job, std::span<const Node> events, size_t shot) {
    if constexpr (kChanges) {
      lengths_->restore();
      if (const EdgeWeights* weights = job.request.weights) {
        if (!weights->apply(graph_, shot, job.request.step_db, job.results.stats, *lengths_) ||
            !predict(job, events, shot)) {
          weights->needs_rebuilding[shot] = 1;
          return true;
        }
      } else if (!predict_reweighted(job, events, shot)) {
        return false;
      }
    } else if (job.plan.tries_segments && events.size() >= Segments::kFewestEvents &&
               events.size() < job.plan.sweeps_from) {
      return decode_in_segments(job, events, shot);
    } else if (!predict(job, events, shot)) {
      return false;
    }
    weigh(job, shot);
    return true;
  }

  GPUDECODE_NOINLINE GPUDECODE_FLATTEN bool decode_in_segments(const Job& job,
                                                               std::span<const Node> events,
                                                               size_t shot) {
    const Request& request = job.request;
    const size_t width = graph_.num_observables, num_gaps = request.gap == kNoGap ? 0 : width;
    const size_t most = Segments::most_rows(events.size());
    if (segment_gaps_db_.size() < most * width) {
      segment_predictions_.resize(most * width);
      segment_gaps_db_.resize(most * width);
    }
    const Results rows{segment_predictions_.data(), segment_gaps_db_.data(), nullptr};
    const Job own{request, rows, job.checkpoint, job.plan};
    const size_t count = segments_.decode(
        events, num_gaps ? request.limit() : 0,
        [&](std::span<const Node> moved, Steps last_round, size_t row) {
          return predict(own, moved, row, last_round) ? &growth_.clusters : nullptr;
        },
        [&](size_t row) {
          std::fill_n(rows.gaps_db + row * num_gaps, num_gaps, INFINITY);
          weigh(own, row);
        });
    for (size_t k = 0; k < width; k++) {
      const uint8_t always = graph_.flipped_observables[k];
      uint8_t flipped = always;
      double least = INFINITY;
      for (size_t row = 0; row < count; row++) {
        flipped ^= rows.predictions[row * width + k] ^ always;
        least = std::min(least, rows.gaps_db[row * width + k]);
      }
      job.results.predictions[shot * width + k] = flipped;
      if (num_gaps) job.results.gaps_db[shot * width + k] = least;
    }
    return count > 0;
  }

  // Writes the gaps of the shot that has just grown, or leaves it for a sweep.
  void weigh(const Job& job, size_t shot) {
    if (job.request.gap == kNoGap) return;
    size_t sure = 0;
    while (sure < bounds_.size() && bounds_[sure].rules_out_gap(growth_.clusters.events())) sure++;
    if (!job.plan.tries_lower_bounds || sure < bounds_.size()) find_gaps(job, shot, sure);
  }

  bool predict_reweighted(const Job& job, std::span<const Node> events, size_t shot) {
    const Request& request = job.request;
    const OwnLengths* own = request.own_lengths;
    if (own) {
      for (const auto [edge, length] : own->decoded) lengths_->set(edge, length);
    }
    lengths_->shorten(request.shortened);
    if (reweighter_ &&
        !reweighter_->run(events, *lengths_, request.uses.isolated_events, request.skips_first_pass,
                          own ? own->first : std::span<const Update>()))
      return false;
    if (own) lengths_->bar(own->decoded, own->barred);
    if (!predict(job, reweighter_ ? reweighter_->events() : events, shot)) return false;
    if (!reweighter_) return true;
    if (auto* listed = job.results.first_corrections) {
      const std::span<const EdgeId> edges = reweighter_->first_correction();
      listed[shot].assign(edges.begin(), edges.end());
    }
    for (const uint32_t observable : reweighter_->flipped_observables())
      job.results.predictions[shot * graph_.num_observables + observable] ^= 1;
    return true;
  }

  // Writes all but the gaps.
  bool predict(const Job& job, std::span<const Node> events, size_t shot, Steps last_round = kFar) {
    const Results& results = job.results;
    const uint32_t count = graph_.num_observables;
    const bool peels = count > kMaskBits || results.corrections;
    if (!growth_.run(events, job.request.uses.isolated_events, peels, last_round)) return false;
    uint8_t* prediction = results.predictions + shot * count;
    if (peels) {
      peel(job, shot, prediction);
    } else {
      write_flips(growth_.prediction(), prediction);
    }
    if (results.growth_rounds) results.growth_rounds[shot] = growth_.rounds;
    if (results.stats) write_stats(job.request, results.stats[shot]);
    return true;
  }

  void write_flips(FlipMask flipped, uint8_t* prediction) const {
    const uint8_t* always = graph_.flipped_observables.data();
    for (uint32_t at = 0, count = graph_.num_observables; at < count; at++)
      prediction[at] = always[at] ^ (flipped >> at & 1);
  }

  GPUDECODE_NOINLINE void peel(const Job& job, size_t shot, uint8_t* prediction) {
    const Results& results = job.results;
    FlipMask flipped = 0;
    if (results.in_buffer && job.request.uses.window_split && graph_.num_observables <= kMaskBits &&
        growth_.split_at_buffer(results.in_buffer, results.corrections[shot], flipped)) {
      return write_flips(flipped, prediction);
    }
    const std::span<const EdgeId> correction = growth_.find_correction();
    if (results.corrections) results.corrections[shot].assign(correction.begin(), correction.end());
    std::ranges::copy(graph_.flipped_observables, prediction);
    for (const EdgeId edge : correction) {
      for (uint32_t observable : graph_.labels[graph_.edges[edge].label])
        prediction[observable] ^= 1;
    }
  }

  GPUDECODE_NOINLINE void write_stats(const Request& request, ShotStats& stats) {
    stats = {growth_.rounds, growth_.clusters.num_slots - 1, (request.bound_steps + 1) / 2,
             finder_.count_extra_nodes(request), 0};
  }

  GPUDECODE_NOINLINE void find_gaps(const Job& job, size_t shot, size_t first_doubtful) {
    const size_t num_changed = kChanges ? lengths_->changed().size() : 0;
    const bool fits =
        !num_changed || !lengths_->any_longer() || growth_.rounds <= ShotLanes::kMostRadius;
    if (fits && growth_.clusters.num_events + num_changed / 4 >= job.plan.sweeps_from)
      return swept_.add(job, lengths_.get(), shot);
    gaps_.resize(job.request.survey->num_gaps());
    ShotStats* stats = job.results.stats ? job.results.stats + shot : nullptr;
    finder_.find(job.request, job.plan, first_doubtful, gaps_,
                 stats ? &stats->visited_nodes : nullptr, job.checkpoint);
    for (size_t at = 0; at < gaps_.size(); at++) job.write_gap(shot, at, gaps_[at]);
    if (stats) job.write_extra_rounds(shot);
  }

  const Graph& graph_;
  const std::unique_ptr<ShotLengths> lengths_;
  std::optional<Reweighter> reweighter_;
  EventScanner scanner_;
  std::vector<LowerBound> bounds_;  // By loop set, if the plan tries them.
  QuietShots<Block> quiet_;
  Growth<Block> growth_;
  Segments segments_;
  GapFinder<Block> finder_;
  SweptGaps<Block> swept_;
  std::vector<Steps> gaps_;
  std::vector<uint8_t> segment_predictions_;
  std::vector<double> segment_gaps_db_;
};

}  // namespace

template <class Block>
std::unique_ptr<UnionFindWorker> make_fixed_worker(const Graph& graph,
                                                   const NeighborTable<Block>& blocks) {
  return std::make_unique<ShotWorker<Block>>(graph, blocks.view());
}

template std::unique_ptr<UnionFindWorker> make_fixed_worker(const Graph&,
                                                            const NeighborTable<NarrowBlock>&);
template std::unique_ptr<UnionFindWorker> make_fixed_worker(const Graph&,
                                                            const NeighborTable<WideBlock>&);

std::unique_ptr<UnionFindWorker> make_changing_worker(const Graph& graph,
                                                      const ChangeableTable& table,
                                                      const Reweighting* reweighting) {
  auto lengths = std::make_unique<ShotLengths>(graph, table);
  const auto blocks = lengths->view();
  return std::make_unique<ShotWorker<ChangeableBlock>>(graph, blocks, std::move(lengths),
                                                       reweighting);
}

std::vector<int32_t> list_changed_lengths(const Graph& graph, const ChangeableTable& table,
                                          const Reweighting& reweighting, const Shots& shots) {
  EventScanner scanner(graph, reweighting.scanned_mask);
  ShotLengths lengths(graph, table);
  Reweighter reweighter(reweighting);
  std::vector<int32_t> rows;
  for (size_t shot = 0; shot < shots.count; shot++) {
    scanner.scan(shots, shot, 1, false);
    lengths.restore();
    reweighter.run(scanner.events_of(0), lengths, true);
    for (const EdgeId edge : lengths.changed())
      rows.insert(rows.end(), {int32_t(shot), int32_t(edge), lengths.of(edge)});
  }
  return rows;
}

}  // namespace gpudecode
