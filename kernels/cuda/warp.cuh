#pragma once

// All 32 lanes call each of these together. Only __syncwarp orders memory between lanes.

constexpr unsigned kAllLanes = 0xffffffffu;
constexpr int kWarpLanes = 32;
constexpr int kHalfLanes = 16;
constexpr int kMostBlockThreads = 128;

#define DEVICE __device__ __forceinline__
// Shares a range among the lanes. It mostly takes one turn, so unrolling would only cost registers.
#define FOR_LANES(at, first, end) \
  _Pragma("unroll 1") for (int at = (first) + lane_id(); at < (end); at += kWarpLanes)
// The same, but every lane takes every turn, so that they can vote. `at` may be past the end.
#define FOR_ALL_LANES(at, end) \
  _Pragma("unroll 1") for (int at = lane_id(); at - lane_id() < (end); at += kWarpLanes)
#define FOR_EACH(at, first, end) _Pragma("unroll 1") for (int at = (first); at < (end); at++)
#define FOR_BITS(left, bits) \
  _Pragma("unroll 1") for (unsigned left = (bits); left; left &= left - 1)

DEVICE int lane_id() { return threadIdx.x % kWarpLanes; }
DEVICE long long thread_id() { return (long long)blockIdx.x * blockDim.x + threadIdx.x; }
DEVICE long long thread_count() { return (long long)gridDim.x * blockDim.x; }
DEVICE int lowest_bit(unsigned bits) { return __ffs(bits) - 1; }
DEVICE unsigned votes(bool vote) { return __ballot_sync(kAllLanes, vote); }
DEVICE int count_below_lane(unsigned lanes) { return __popc(lanes & ((1u << lane_id()) - 1)); }

DEVICE int warp_min(int value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_min_sync(kAllLanes, value);
#else
  for (int step = kHalfLanes; step > 0; step /= 2) {
    value = min(value, __shfl_xor_sync(kAllLanes, value, step));
  }
  return value;
#endif
}

DEVICE int warp_max(int value) { return -warp_min(-value); }

// Of the lane's own half of the warp.
DEVICE int half_min(int value) {
#if __CUDA_ARCH__ >= 800
  const bool is_first = lane_id() < kHalfLanes;
  const int first = warp_min(is_first ? value : 0x7fffffff);
  const int second = warp_min(is_first ? 0x7fffffff : value);
  return is_first ? first : second;
#else
  for (int step = kHalfLanes / 2; step > 0; step /= 2) {
    value = min(value, __shfl_xor_sync(kAllLanes, value, step));
  }
  return value;
#endif
}

DEVICE unsigned warp_or(unsigned value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_or_sync(kAllLanes, value);
#else
  for (int step = kHalfLanes; step > 0; step /= 2) value |= __shfl_xor_sync(kAllLanes, value, step);
  return value;
#endif
}

DEVICE int warp_sum(int value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_add_sync(kAllLanes, value);
#else
  for (int step = kHalfLanes; step > 0; step /= 2) value += __shfl_xor_sync(kAllLanes, value, step);
  return value;
#endif
}

DEVICE unsigned warp_xor(unsigned value) {
#if __CUDA_ARCH__ >= 800
  return __reduce_xor_sync(kAllLanes, value);
#else
  for (int step = kHalfLanes; step > 0; step /= 2) value ^= __shfl_xor_sync(kAllLanes, value, step);
  return value;
#endif
}

// Calls `visit(first, second)` for the items below `count` that `pick` chooses, two at a time, so
// that each half of the warp can read one node's arcs side by side. `second` may be -1.
// Returns whether any was chosen.
template <class Pick, class Visit>
DEVICE bool for_each_picked_pair(int count, Pick pick, Visit visit) {
  bool any = false;
  for (int base = 0; base < count; base += kWarpLanes) {
    unsigned picked = votes(base + lane_id() < count && pick(base + lane_id()));
    any |= picked != 0;
    while (picked) {
      const int first = base + lowest_bit(picked);
      picked &= picked - 1;
      visit(first, picked ? base + lowest_bit(picked) : -1);
      picked &= picked - 1;
    }
  }
  return any;
}

// Returns the first of `count` numbers that no other warp gets.
DEVICE int take_tickets(unsigned* counter, unsigned count) {
  return __shfl_sync(kAllLanes, lane_id() == 0 ? int(atomicAdd(counter, count)) : 0, 0);
}

// Writes what every lane has worked out, for all of them to read.
template <class Item, class Value>
DEVICE void put(Item& place, Value value) {
  __syncwarp();
  if (lane_id() == 0) place = value;
  __syncwarp();
}

// Returns the place in a list of each lane that `wants` one, and counts them in.
DEVICE int append(bool wants, int& size) {
  const unsigned lanes = votes(wants);
  size += __popc(lanes);
  return size - __popc(lanes >> lane_id());
}

DEVICE unsigned long long warp_xor(unsigned long long value) {
  return (unsigned long long)warp_xor(unsigned(value >> 32)) << 32 | warp_xor(unsigned(value));
}

// Each lane may call this alone.
DEVICE int count_below(const int* sorted, int count, int limit) {
  int low = 0;
  while (low < count) {
    const int middle = (low + count) / 2;
    if (sorted[middle] < limit) {
      low = middle + 1;
    } else {
      count = middle;
    }
  }
  return low;
}

extern __shared__ unsigned long long shared_workspaces[];

DEVICE unsigned char* shared_workspace(int bytes) {
  return reinterpret_cast<unsigned char*>(shared_workspaces) + threadIdx.x / kWarpLanes * bytes;
}
