#pragma once

#include "cascade/lists.cuh"
#include "cascade/stage_arguments.cuh"

// The lightest explanation by a few faults, as in the CPU's exact_search.h. A lane takes each fault
// of the first event.
struct ExactSearch : EnsembleScratch {
  static constexpr int kMostEvents = rules::kFewFaults * rules::kWidestFault;
  static constexpr int kAtOnce = 8;  // Loads that are on their way together.

  // Empty unless it weighs less than `limit`.
  DEVICE SortedList find(const unsigned* events, int limit) const {
    Found best{{limit, -1, -1, -1}};
    Left all{0, {}};
    FOR_EACH (word, 0, args.words_per_shot) {
      const unsigned* masks = args.side_masks + word;
      FOR_BITS (bits, events[word] & (masks[0] | masks[args.words_per_shot])) {
        if (all.size == kMostEvents) return {lifted(), 0};
        all.nodes[all.size++] = 32 * word + lowest_bit(bits);
      }
    }
    if (all.size == 0) return {lifted(), 0};
    FOR_LANES (at, args.fault_starts[all.nodes[0]], args.fault_starts[all.nodes[0] + 1]) {
      extend<1>(all, args.faults_of_detector[at], {{0, -1, -1, -1}}, best);
    }
    bool is_least = true;
    int size = 0;
    __syncwarp();
    FOR_EACH (at, 0, 1 + rules::kFewFaults) {
      const int least = warp_min(is_least ? best.keys[at] : kFar);
      is_least &= best.keys[at] == least;
      if (at > 0 && least >= 0) put(lifted()[size++], least);
    }
    return {lifted(), size};
  }

 private:
  SCRATCH(int, lifted)

  struct Left {
    int size, nodes[kMostEvents + rules::kWidestFault];
  };
  struct Found {
    int keys[1 + rules::kFewFaults];  // Its weight, and then its faults in order, or -1.
  };

  struct alignas(16) Four {
    int nodes[rules::kWidestFault];
  };

  DEVICE static Four padded(const Left& left) {
    Four four;
#pragma unroll
    for (int at = 0; at < rules::kWidestFault; at++)
      four.nodes[at] = at < left.size ? left.nodes[at] : -1;
    return four;
  }

  DEVICE bool flips_just(int fault, const Four& wanted) const {
    const Four own = reinterpret_cast<const Four*>(args.fault_detectors)[fault];
    int differing = 0;
#pragma unroll
    for (int at = 0; at < rules::kWidestFault; at++) differing |= own.nodes[at] ^ wanted.nodes[at];
    return !differing;
  }

  template <int kCount>
  DEVICE void extend(const Left& left, int fault, Found taken, Found& best) const {
    taken.keys[0] += args.fault_weights[fault];
    if (taken.keys[0] > best.keys[0]) return;
    int place = kCount;
    for (; place > 1 && taken.keys[place - 1] > fault; place--)
      taken.keys[place] = taken.keys[place - 1];
    taken.keys[place] = fault;
    const Left rest = without(left, args.fault_detectors + 4ll * fault);
    if (rest.size == 0) {
      int at = 0;
      while (at < rules::kFewFaults && taken.keys[at] == best.keys[at]) at++;
      if (taken.keys[at] < best.keys[at]) best = taken;
    } else if constexpr (kCount < rules::kFewFaults) {
      if (rest.size > rules::kWidestFault * (rules::kFewFaults - kCount)) return;
      const Four wanted = padded(rest);
      const int end = args.fault_starts[rest.nodes[0] + 1];
#pragma unroll 1
      for (int first = args.fault_starts[rest.nodes[0]]; first < end; first += kAtOnce) {
        unsigned tried = 0;
#pragma unroll
        for (int at = 0; at < kAtOnce; at++) {
          // The last fault must flip just what is left, which is quick to see.
          const bool fits = kCount + 1 < rules::kFewFaults ||
                            flips_just(args.faults_of_detector[min(first + at, end - 1)], wanted);
          tried |= unsigned(fits && first + at < end) << at;
        }
        FOR_BITS (bits, tried) {
          extend<kCount + 1>(rest, args.faults_of_detector[first + lowest_bit(bits)], taken, best);
        }
      }
    }
  }

  DEVICE static Left without(const Left& left, const int* flipped) {
    Left rest{0, {}};
    for (int a = 0, b = 0;;) {
      const int own = a < left.size ? left.nodes[a] : kFar;
      const int other = b < rules::kWidestFault && flipped[b] >= 0 ? flipped[b] : kFar;
      if (own == kFar && other == kFar) return rest;
      if (own != other) rest.nodes[rest.size++] = min(own, other);
      a += own <= other, b += other <= own;
    }
  }
};
