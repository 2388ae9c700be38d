#pragma once

// The random numbers behind a shot. The CPU engine includes this too, so that the two agree.

#ifdef __CUDACC__
#define PHILOX __host__ __device__ constexpr
#else
#define PHILOX constexpr
#endif

// A shot has three independent sequences.
enum Sequence { kTotalSequence, kDrawSequence, kCoinSequence };

struct RandomBlock {
  unsigned word[4];

  PHILOX unsigned long long half(int which) const {
    return (unsigned long long)word[2 * which + 1] << 32 | word[2 * which];
  }
};

// Philox4x32-10, of Salmon, Moraes, Dror and Shaw (2011).
PHILOX RandomBlock random_block(unsigned long long seed, unsigned long long shot, Sequence sequence,
                                unsigned index) {
  unsigned a = index, b = sequence, c = unsigned(shot), d = unsigned(shot >> 32);
  unsigned key_low = unsigned(seed), key_high = unsigned(seed >> 32);
  for (int round = 0; round < 10; round++) {
    const unsigned long long first = 0xD2511F53ull * a, second = 0xCD9E8D57ull * c;
    a = unsigned(second >> 32) ^ b ^ key_low;
    b = unsigned(second);
    c = unsigned(first >> 32) ^ d ^ key_high;
    d = unsigned(first);
    key_low += 0x9E3779B9u;
    key_high += 0xBB67AE85u;
  }
  return {{a, b, c, d}};
}

static_assert(random_block(0, 0, kTotalSequence, 0).half(0) == 0xe169c58d6627e8d5ull,
              "the published test vector");
