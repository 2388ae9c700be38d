#pragma once

#include <array>
#include <vector>

#include "model/model_text.h"
#include "sampling/aliases.h"

namespace gpudecode {

// Samples a model exactly, at a cost that follows the errors that fire.
//
// An error of probability p fires an odd number of times in a Poisson process of rate
// -ln(1 - 2p) / 2. So a shot draws its total from one table, and then each error from an alias
// table. That rate diverges at p = 1/2, so likely errors toss a coin each instead.
//
// Stored counts depend on these tables and on the order of the draws. Changing either changes
// which shot a seed and a number stand for.
struct Sampler {
  static constexpr uint32_t kContinues = 1u << 31;

  // A sampled row holds the detectors, padded to 32 bits, then the observables, then spare bits.
  uint32_t first_observable;
  size_t row_bytes;

  uint32_t least_total = 0;
  std::vector<uint64_t> total_limits;  // The total goes up by one for each that a draw reaches.
  std::vector<Alias> aliases;          // By rare error.
  std::vector<uint32_t> coin_limits;   // By likely error. It fires if a draw is at most this.
  // Bits of the row to flip: rare errors, then likely ones, then the rows that they continue on.
  std::vector<std::array<uint32_t, 4>> targets;

  // `format` is that of the stored counts. Only format 1 depends on the platform.
  Sampler(const std::vector<Instruction>& model, int format);

  void sample(uint64_t seed, uint64_t shot, uint8_t* row) const;
};

}  // namespace gpudecode
