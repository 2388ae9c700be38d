#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

// Runs a CUDA grid on the host: a thread for each block, and a fiber for each lane.
namespace emulator {

constexpr size_t kMostSharedBytes = 48 * 1024;

enum class Collective { kSync, kBallot, kShuffle, kMin, kAdd, kXor, kOr };

struct Launch {
  unsigned blocks, block_threads;
  size_t shared_bytes;
  uint64_t lane_order;  // 0 is ascending, 1 is descending, and any other seeds a shuffle.
  uint64_t most_collectives;
  std::function<void()> kernel;
};

void run(const Launch& launch);

// For the kernel's side.
[[gnu::const]] unsigned thread_index();
[[gnu::const]] unsigned block_index();
[[gnu::const]] unsigned block_threads();
[[gnu::const]] unsigned grid_blocks();
unsigned collective(Collective kind, unsigned mask, unsigned value, unsigned source_lane);

}  // namespace emulator
