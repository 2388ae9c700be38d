#include "sampling/error_process.h"

#include <cmath>

namespace gpudecode {
namespace {

// Stands in for the infinite rate of p = 1/2, to a part in a billion.
constexpr double kMostRate = 10;
constexpr double kLeastTotalRate = 1, kLeastPower = 0.05;
constexpr double kLeastCommonRate = 0.1;  // These are not raised.

double raised(double rate, double power) {
  return rate < kLeastCommonRate ? std::pow(rate, power) : rate;
}

double sum_of_rare(const std::vector<double>& rates, double power) {
  double sum = 0;
  for (const double rate : rates) sum += rate < kLeastCommonRate ? raised(rate, power) : 0;
  return sum;
}

}  // namespace

ErrorProcess::ErrorProcess(const std::vector<Instruction>& model, const GraphEngine& engine) {
  const Graph& graph = engine.graph();
  const auto has = [](const std::vector<uint8_t>& bits, uint64_t at) {
    return !bits.empty() && bits[at / 8] >> at % 8 & 1;
  };
  // The scanner would flip these, and it is bypassed.
  for (Node node = 0; node < graph.num_detectors; node++) {
    if (has(graph.flipped_detectors, node) && has(engine.scanned_mask(), node))
      always_flipped_.push_back(node);
  }
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    const auto [detectors, observables] = whole_error(error);
    for (const uint64_t detector : detectors) {
      if (has(engine.scanned_mask(), detector + shift)) targets_.push_back(Node(detector + shift));
    }
    for (const uint64_t observable : observables)
      targets_.push_back(Node(graph.num_detectors + observable));
    if (error.probability > 0.5) {
      always_flipped_.insert(always_flipped_.end(), targets_.begin() + first_target_.back(),
                             targets_.end());
    }
    const double p = std::min(error.probability, 1 - error.probability);
    if (p == 0 || targets_.size() == first_target_.back())
      return targets_.resize(first_target_.back());
    rates_.push_back(std::min(-std::log1p(-2 * p) / 2, kMostRate));
    first_target_.push_back(targets_.size());
  });
  cancel_repeats(always_flipped_);

  while (sum_of_rare(rates_, power_) < kLeastTotalRate && power_ > kLeastPower) power_ *= 0.97;
  std::vector<double> shares;
  for (const double rate : rates_) {
    true_total_rate_ += rate;
    total_rate_ += shares.emplace_back(raised(rate, power_));
  }
  aliases_ = make_aliases(std::move(shares), total_rate_);
}

double ErrorProcess::weight_of(std::span<const uint32_t> errors) const {
  if (power_ == 1) return 1;
  double exponent = total_rate_ - true_total_rate_;
  for (const uint32_t error : errors)
    exponent += std::log(rates_[error] / raised(rates_[error], power_));
  return std::exp(exponent);
}

}  // namespace gpudecode
