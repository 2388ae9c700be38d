#pragma once

#include "warp.cuh"

DEVICE unsigned bit_at(const unsigned* row, unsigned bit) { return row[bit / 32] >> bit % 32 & 1; }
DEVICE void toggle_bit(unsigned* row, unsigned bit) { atomicXor(row + bit / 32, 1u << bit % 32); }

// Deals a row's set bits out to the lanes, so that each lane has work however sparse the row is.
struct BitDealer {
  static constexpr int kQueueLength = 2 * kWarpLanes;

  const unsigned* row;
  const unsigned* mask;  // May be null.
  int num_words;
  int* queue;
  int first_word = -kWarpLanes, queued = 0;
  unsigned word = 0, next_word = read(lane_id());  // One is on its way while the other is used.

  DEVICE unsigned read(int at) const {
    return at >= num_words ? 0 : mask ? row[at] & mask[at] : row[at];
  }

  // Returns how many lanes, from the first, were given a `bit`. Zero ends the row.
  DEVICE int deal(int& bit) {
    while (queued < kWarpLanes) {
      const unsigned holders = votes(word);
      if (holders) {
        const int found = 32 * (first_word + lane_id()) + lowest_bit(word);
        if (word) queue[queued + count_below_lane(holders)] = found;
        word &= word - 1;
        queued += __popc(holders);
        continue;
      }
      if (first_word + kWarpLanes >= num_words) break;
      first_word += kWarpLanes;
      word = next_word;
      next_word = read(first_word + kWarpLanes + lane_id());
    }
    if (queued == 0) return 0;
    __syncwarp();
    const int count = min(queued, kWarpLanes);
    queued -= count;
    bit = queue[queued + min(lane_id(), count - 1)];
    __syncwarp();
    return count;
  }
};
