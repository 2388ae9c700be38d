#include "sampling/sampler.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "../../cuda/shared/philox.cuh"
#include "platform.h"

namespace gpudecode {
namespace {

constexpr double kLikely = 0.2;
constexpr uint32_t kSpareBits = 32;

// -ln(1 - 2p) / 2 for p below kLikely, by its series. Libraries' logarithms differ in the last bit,
// which is enough to reorder an alias table.
double portable_rate(double p) {
  double tail = 0;
  for (int term = p < 0.01 ? 12 : 48; term >= 2; term--) tail = 2 * p * (1.0 / term + tail);
  return p + p * tail;
}

// Totals further from the mean than this table goes are rarer than 2^-64.
void make_total_limits(double mean, Sampler& sampler) {
  if (mean == 0) return;
  const double spread = 10 * std::sqrt(mean) + 30;
  sampler.least_total = uint32_t(std::max(0.0, mean - spread));
  std::vector<double> sums;
  double weight = 1, sum = 0;
  for (double total = sampler.least_total; total <= mean + spread; total++) {
    sums.push_back(sum += weight);
    weight *= mean / (total + 1);
  }
  for (double partial : sums) {
    if (partial / sum < 1) sampler.total_limits.push_back(uint64_t(partial / sum * 0x1p64));
  }
}

}  // namespace

Sampler::Sampler(const std::vector<Instruction>& model, int format) {
  const ModelSize size = measure_model(model);
  first_observable = (uint32_t(size.detectors) + 31) / 32 * 32;
  const uint32_t first_spare = first_observable + uint32_t(size.observables);
  row_bytes = (first_spare + kSpareBits + 7) / 8;

  std::vector<double> rates;
  for_each_error(model, 0, [&](const Instruction& error, uint64_t) {
    const double p = error.probability;
    if (p >= kLikely) coin_limits.push_back(uint32_t(std::ceil(p * 0x1p32) - 1));
    if (p > 0 && p < kLikely)
      rates.push_back(format == 1 ? -std::log1p(-2 * p) / 2 : portable_rate(p));
  });
  targets.resize(rates.size() + coin_limits.size());

  size_t next_rare = 0, next_likely = rates.size();
  for_each_error(model, 0, [&](const Instruction& error, uint64_t shift) {
    if (error.probability == 0) return;
    auto [bits, observables] = whole_error(error);
    for (uint64_t& detector : bits) detector += shift;
    for (uint64_t observable : observables) bits.push_back(first_observable + observable);
    size_t row = error.probability < kLikely ? next_rare++ : next_likely++;
    for (size_t done = 0;; done += 3) {
      // A spare byte for each column, so that unused flips do not wait on one another.
      for (uint32_t at = 0; at < 4; at++) {
        targets[row][at] =
            done + at < bits.size() ? uint32_t(bits[done + at]) : first_spare + 8 * at;
      }
      if (bits.size() <= done + 4) break;
      targets[row][3] = kContinues | uint32_t(targets.size());
      row = targets.size();
      targets.emplace_back();
    }
  });

  const double mean = std::accumulate(rates.begin(), rates.end(), 0.0);
  make_total_limits(mean, *this);
  aliases = make_aliases(std::move(rates), mean);
}

void Sampler::sample(uint64_t seed, uint64_t shot, uint8_t* row) const {
  const auto* const rows = targets.data();
  const auto flip = [row](uint32_t bit) { row[bit / 8] ^= uint8_t(1 << bit % 8); };
  const auto fire = [&](size_t error) {
    for (std::array<uint32_t, 4> bits = rows[error];; bits = rows[bits[3] ^ kContinues]) {
      flip(bits[0]), flip(bits[1]), flip(bits[2]);
      if (!(bits[3] & kContinues)) return flip(bits[3]);
    }
  };
  std::memset(row, 0, row_bytes);
  const uint64_t random = random_block(seed, shot, kTotalSequence, 0).half(0);
  const auto passed = std::upper_bound(total_limits.begin(), total_limits.end(), random);
  const uint32_t total = least_total + uint32_t(passed - total_limits.begin());

  // In stages, so that the cache misses of many draws overlap.
  constexpr uint32_t kStage = 64;
  uint32_t errors[kStage], fractions[kStage];
  for (uint32_t first = 0; first < total; first += kStage) {
    const uint32_t count = std::min(kStage, total - first);
    for (uint32_t at = 0; at < count; at += 2) {
      const RandomBlock block = random_block(seed, shot, kDrawSequence, (first + at) / 2);
      for (int half = 0; half < 2; half++) {
        const uint64_t scaled = product_over_2_32(block.half(half), uint32_t(aliases.size()));
        errors[at + half] = uint32_t(scaled >> 32);
        fractions[at + half] = uint32_t(scaled);
        prefetch(&aliases[errors[at + half]]);
      }
    }
    for (uint32_t at = 0; at < count; at++) {
      const Alias alias = aliases[errors[at]];
      errors[at] ^= (errors[at] ^ alias.other) & -uint32_t(fractions[at] >= alias.stay_below);
      prefetch(rows + errors[at]);
    }
    for (uint32_t at = 0; at < count; at++) fire(errors[at]);
  }
  for (uint32_t coin = 0; coin < coin_limits.size(); coin++) {
    if (random_block(seed, shot, kCoinSequence, coin).word[0] <= coin_limits[coin]) {
      fire(aliases.size() + coin);
    }
  }
}

}  // namespace gpudecode
