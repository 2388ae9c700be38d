#include "sampling/counting.h"

#include <cmath>

namespace gpudecode {
namespace {

void add_at(std::vector<uint64_t>& counts, size_t place, uint64_t amount) {
  if (place >= counts.size()) counts.resize(place + 1);
  counts[place] += amount;
}

// One thread's buffers and counts, on cache lines of their own.
struct alignas(128) Counter {
  std::vector<uint8_t> rows, predictions, stages;
  std::vector<double> gaps_db;
  std::vector<ShotStats> stats;
  std::vector<size_t> kept;  // The shots that are in `rows`.
  Tally tally;
  std::optional<Engine::Loan> worker;

  void count_gap(const uint8_t* true_flips, size_t shot, size_t width, bool bins_every_gap,
                 const CountRequest& counting) {
    bool wrong = false;
    double smallest = INFINITY;
    for (size_t at = 0; at < width; at++) {
      wrong |= predictions[shot * width + at] != (true_flips[at / 8] >> at % 8 & 1);
      smallest = std::min(smallest, gaps_db[shot * width + at]);
    }
    const bool flagged = smallest <= counting.bound_db;
    const bool has_bin = bins_every_gap ? smallest < INFINITY : flagged;
    add_at(tally.gap_counts,
           2 * (has_bin ? size_t(smallest + 0.5) : counting.above_bound_place) + wrong, 1);
    tally.totals[0] += flagged;
  }

  void count_stats(const ShotStats& shot) {
    add_at(tally.round_counts, shot.growth_rounds, 1);
    uint64_t* total = &tally.totals[1];
    for (uint64_t value : {shot.growth_rounds, shot.cluster_nodes, shot.extra_rounds,
                           shot.extra_nodes, shot.visited_nodes}) {
      *total++ += value;
      *total++ += value * value & 0xffffffff;
      *total++ += value * value >> 32;
    }
  }
};

}  // namespace

Tally count_shots(Engine& engine, const Sampler& sampler, const Request& request,
                  const CountRequest& counting, unsigned threads,
                  const InterruptCheck& check_interrupt) {
  const size_t width = engine.layout().num_observables, row_bytes = sampler.row_bytes;
  std::vector<Counter> counters(threads);
  const auto count_piece = [&](const Piece& piece) {
    Counter& counter = counters[piece.thread];
    counter.rows.resize((piece.last - piece.first) * row_bytes);
    counter.kept.clear();
    for (size_t shot = piece.first; shot < piece.last; shot++) {
      uint8_t* row = &counter.rows[counter.kept.size() * row_bytes];
      sampler.sample(counting.seed, counting.first_shot + shot, row);
      uint8_t fired = 0;
      for (size_t at = 0; at < counting.postselected.size(); at++)
        fired |= row[at] & counting.postselected[at];
      if (!fired) counter.kept.push_back(shot);
    }
    const size_t count = counter.kept.size();
    if (count == 0) return Failure{};
    counter.predictions.resize(count * width);
    counter.gaps_db.resize(count * width);
    counter.stats.resize(count);
    counter.stages.resize(count);
    Results results{counter.predictions.data(), counter.gaps_db.data(),
                    counting.with_stats ? counter.stats.data() : nullptr};
    results.stages = counter.stages.data();
    if (!counter.worker) counter.worker.emplace(engine, request);
    const Failure failure = (*counter.worker)
                                ->decode(request, {counter.rows.data(), count, row_bytes, true}, 0,
                                         count, results, piece.checkpoint);
    if (failure) return Failure{failure.cause, counter.kept[failure.shot]};
    for (size_t at = 0; at < count; at++) {
      const uint8_t* true_flips = &counter.rows[at * row_bytes + sampler.first_observable / 8];
      counter.count_gap(true_flips, at, width, request.gap == kCluster, counting);
      if (counting.with_stats) counter.count_stats(counter.stats[at]);
      if (counting.with_stages) add_at(counter.tally.round_counts, counter.stages[at], 1);
    }
    return Failure{};
  };

  Tally total;
  total.failure = share_out(counting.num_shots, engine.shots_per_piece(counting.num_shots, threads),
                            threads, check_interrupt, count_piece);
  for (const Counter& counter : counters) {
    for (auto counts : {&Tally::totals, &Tally::gap_counts, &Tally::round_counts}) {
      const std::vector<uint64_t>& part = counter.tally.*counts;
      for (size_t at = 0; at < part.size(); at++) add_at(total.*counts, at, part[at]);
    }
  }
  return total;
}

}  // namespace gpudecode
