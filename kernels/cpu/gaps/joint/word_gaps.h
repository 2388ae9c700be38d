#pragma once

#include <array>
#include <bit>
#include <span>

#include "types.h"

namespace gpudecode {

// The shortest loops so far for a word of observables. Most loops that a search meets flip many of
// them and better none, so that is told without a loop over the bits.
class WordGaps {
 public:
  // `typical` is about the longest loop that matters.
  void start(std::span<Steps> gaps, Steps typical) {
    gaps_ = gaps.data();
    shift_ = std::max(0, int(std::bit_width(uint32_t(typical))) - 4);
    longer_.fill(~FlipMask{0});
  }

  // Starts a search for these.
  void want(FlipMask observables) {
    wanted_ = observables;
    update_limit();
  }

  // No loop this long betters a gap that is wanted.
  Steps limit() const { return limit_; }
  const Steps& half_limit() const { return half_; }

  GPUDECODE_INLINE void propose(FlipMask flips, Steps length) {
    const FlipMask odd = flips & wanted_ & longer_[band_of(length)] & -FlipMask(length < limit_);
    if (odd) lower(odd, length);
  }

 private:
  static constexpr int kBands = 16;

  int band_of(Steps length) const { return std::min(length >> shift_, kBands - 1); }

  void lower(FlipMask odd, Steps length) {
    bool was_longest = false;
    for (FlipMask left = odd; left; left &= left - 1) {
      Steps& gap = gaps_[lowest_bit(left)];
      was_longest |= gap == limit_;
      gap = std::min(gap, length);
    }
    for (int band = length ? band_of(length - 1) + 1 : 0; band < kBands; band++)
      longer_[band] &= ~odd;
    if (was_longest) update_limit();
  }

  void update_limit() {
    limit_ = 0;
    for (FlipMask left = wanted_; left; left &= left - 1)
      limit_ = std::max(limit_, gaps_[lowest_bit(left)]);
    half_ = (limit_ + 1) / 2;
  }

  Steps* gaps_ = nullptr;
  FlipMask wanted_ = 0;
  Steps limit_ = 0, half_ = 0;
  int shift_ = 0;
  std::array<FlipMask, kBands> longer_{};  // Those whose gaps may pass the band's least length.
};

}  // namespace gpudecode
