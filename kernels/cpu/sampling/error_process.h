#pragma once

#include <cmath>
#include <random>
#include <span>

#include "model/model_text.h"
#include "run/engine.h"
#include "sampling/aliases.h"

namespace gpudecode {

// The standard fixes this generator's output, but not that of its distributions.
using Random = std::mt19937_64;

inline double uniform(Random& random) { return double(random() >> 11) * 0x1p-53; }
inline double exponential(Random& random) { return -std::log(1 - uniform(random)); }

// A model's errors as Poisson processes, as in Sampler. A target is a detector that the engine
// scans, or past the last detector an observable. Errors with no target are left out.
//
// On a model so quiet that most shots are empty, a move would hardly ever add an error. There each
// small rate is raised to one power, which keeps the order of any two sets of such errors, and a
// shot's weight undoes it.
class ErrorProcess {
 public:
  ErrorProcess(const std::vector<Instruction>& model, const GraphEngine& engine);

  double power() const { return power_; }
  size_t num_errors() const { return rates_.size(); }
  double true_rate(uint32_t error) const { return rates_[error]; }
  double total_rate() const { return total_rate_; }
  std::span<const Node> always_flipped() const { return always_flipped_; }
  std::span<const Node> targets_of(uint32_t error) const {
    return {targets_.data() + first_target_[error], targets_.data() + first_target_[error + 1]};
  }

  uint32_t draw(Random& random) const {
    const uint64_t scaled = product_over_2_32(random(), uint32_t(aliases_.size()));
    const Alias alias = aliases_[scaled >> 32];
    return uint32_t(scaled) < alias.stay_below ? uint32_t(scaled >> 32) : alias.other;
  }

  // The true chance of these errors, over their chance here.
  double weight_of(std::span<const uint32_t> errors) const;

 private:
  double power_ = 1, total_rate_ = 0, true_total_rate_ = 0;
  std::vector<double> rates_;  // The true ones.
  std::vector<Alias> aliases_;
  std::vector<Node> targets_, always_flipped_;
  std::vector<size_t> first_target_{0};
};

}  // namespace gpudecode
