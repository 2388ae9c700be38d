#pragma once

#include "warp.cuh"

// What a warp does with lists in memory. All lanes call each of these.

// A bitonic network that only ever moves the lesser key down, and so works for any count.
template <class Key>
DEVICE void sort_keys(Key* keys, int count) {
  __syncwarp();
#pragma unroll 1
  for (int half = 1; half < count; half *= 2) {
#pragma unroll 1
    for (int step = half, mask = 2 * half - 1; step > 0; mask = step /= 2) {
      FOR_LANES (pair, 0, count) {
        const int at = pair + (pair & -step), other = at ^ mask;
        if (at >= count) break;
        if (other >= count) continue;
        const Key first = keys[at], second = keys[other];
        if (second < first) keys[at] = second, keys[other] = first;
      }
      __syncwarp();
    }
  }
}

// Gives the least of the lanes' labels to every item that has any of them.
DEVICE void join_labels(int* labels, int count, int own) {
  const int least = warp_min(own);
  __syncwarp();
#pragma unroll 1
  for (int most; (most = warp_max(own)) != least; own = own == most ? least : own) {
    FOR_LANES (at, 0, count) {
      if (labels[at] == most) labels[at] = least;
    }
  }
  __syncwarp();
}

struct SortedList {
  const int* items;
  int size;
};

// One lane calls `visit(place, item, is_in_first)` for each item that is in just one of the lists,
// with its place among those. Returns how many there are.
template <class Visit>
DEVICE int for_each_difference(SortedList first, SortedList second, Visit visit) {
  int common = 0;
  FOR_EACH (side, 0, 2) {
    const SortedList own = side ? second : first, other = side ? first : second;
    common = 0;
    FOR_ALL_LANES (at, own.size) {
      const int item = at < own.size ? own.items[at] : -1;
      const int rank = count_below(other.items, other.size, item);
      const bool is_common = rank < other.size && other.items[rank] == item;
      const int before = append(is_common, common);
      if (item >= 0 && !is_common) visit(at + rank - 2 * before, item, side == 0);
    }
  }
  __syncwarp();
  return first.size + second.size - 2 * common;
}
