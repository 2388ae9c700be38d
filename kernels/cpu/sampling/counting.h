#pragma once

#include "run/engine.h"
#include "sampling/sampler.h"

namespace gpudecode {

// Which shots to sample, and how to bin their gaps. GapSettings in Python gives the rule.
struct CountRequest {
  uint64_t seed, first_shot;
  size_t num_shots;
  bool with_stats, with_stages;
  double bound_db;
  size_t above_bound_place;
  std::span<const uint8_t> postselected =
      {};  // Packed detectors. A shot in which one fires is left out.
};

struct Tally {
  // Flagged shots. Then for each statistic its sum, and its squares' low and high 32 bits summed.
  std::vector<uint64_t> totals = std::vector<uint64_t>(16);
  std::vector<uint64_t> gap_counts;    // By bin, then correct or wrong.
  std::vector<uint64_t> round_counts;  // By growth rounds, or a cascade's by stage.
  Failure failure;
};

// Samples, decodes and counts a few shots at a time, so that they never leave the cache.
Tally count_shots(Engine& engine, const Sampler& sampler, const Request& request,
                  const CountRequest& counting, unsigned threads,
                  const InterruptCheck& check_interrupt);

}  // namespace gpudecode
