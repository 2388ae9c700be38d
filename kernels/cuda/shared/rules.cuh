#pragma once

// The rules and constants of the cascades. The CPU engine and the kernels both include this, so
// that they cannot drift apart. Weights, margins and gaps are in steps.

#ifdef __CUDACC__
#define GPUDECODE_RULE __host__ __device__ constexpr
#else
#define GPUDECODE_RULE constexpr
#endif

// The finalizer of SplitMix64.
GPUDECODE_RULE unsigned long long mixed(unsigned long long value) {
  value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
  value = (value ^ value >> 27) * 0x94D049BB133111EB;
  return value ^ value >> 31;
}

namespace rules {

constexpr int kFar = 1 << 29;  // Past every length.

GPUDECODE_RULE int least(int a, int b) { return a < b ? a : b; }
GPUDECODE_RULE int most(int a, int b) { return a > b ? a : b; }

// On a graph.

constexpr int kMostClasses = 6;   // The logical classes whose lightest explanation is kept.
constexpr int kFewestPasses = 4;  // Of the ensemble.

// What the ensemble adds to an edge's length. The first two passes are the plain and the correlated
// one. It is even, and about normal with this deviation: four random bytes have one of 148.
GPUDECODE_RULE int noise_of(unsigned edge, unsigned pass, int deviation) {
  const unsigned bytes = unsigned(mixed((unsigned long long)pass << 32 | edge));
  const unsigned pairs = (bytes & 0xff00ff) + (bytes >> 8 & 0xff00ff);
  const long long centered = int((pairs & 0xffff) + (pairs >> 16)) - 510;
  return pass < 2 ? 0 : 2 * int((centered * deviation * 222 + (1 << 15)) >> 16);
}

// A cluster gap overstates the odds of being right, since it counts one rival of many.
GPUDECODE_RULE int gap_of_cluster_gap(int cluster_gap) { return cluster_gap * 4 / 5; }

// A wide margin says little where the second stage was in doubt, as a rival may be unseen.
GPUDECODE_RULE int gap_of_ensemble(int margin, int second_gap, bool agrees, int doubtful_gap) {
  return least(margin * 2 / 3,
               agrees ? most(second_gap, doubtful_gap + second_gap / 3) : doubtful_gap);
}

// How settled an observable is. The ensemble stops the sooner, the more so they all are.
GPUDECODE_RULE int settledness(int margin, int second_gap, bool agrees) {
  return most(0, margin + (agrees ? second_gap : -second_gap)) * 9 / 20;
}

// With hyperedges. A belief is a log-likelihood ratio in a signed byte.

constexpr int kMostPrior = 100, kMessageClip = 32;
// After a restart, a column's strength of memory lies from -0.24 to 0.66. These are in 128ths.
constexpr int kLowestMemory = -31, kWidestMemory = 115, kRestartStride = 79;
// A region is searched for so many checks that only an early iteration left unsatisfied.
constexpr int kLeastEarlyViolations = 3;
// A column's key falls by twice the pull for each of its checks that fired. A posterior and the
// noise move it down by `kMostKeyFall` at most, so every key is one of `kKeys` from `kLeastKey`.
constexpr int kEventPull = 4, kMostPullingChecks = 12;
constexpr int kLeastKey = -84, kMostKeyFall = 72, kKeys = 256;

// A region's *disbelief* is the sum of the posteriors that speak against its chosen columns. With
// this much, about nine typical errors' worth, the answer is suspect however wide its margin.
constexpr int kHeavyDisbelief = 200;

// `units_per_step` has 16 bits after its point.
GPUDECODE_RULE int prior_of(int weight, int units_per_step) {
  const long long exact = ((long long)weight * units_per_step + 32768) >> 16;
  return exact > kMostPrior ? kMostPrior : most(1, int(exact));
}

// It gives later searches other cycles.
GPUDECODE_RULE int key_noise(unsigned column, int restart) {
  return restart ? int(mixed((unsigned long long)restart << 32 | column) >> 60) - 8 : 0;
}

// A rival may have been missed: the more so with more violated checks, or if beliefs never settled.
GPUDECODE_RULE int gap_of_search(int margin, int violations, bool has_settled, int rival_margin) {
  const unsigned divisor = 32 + least(violations, 12), rival = rival_margin;
  const int gap = margin < kFar ? margin / divisor * 30 + margin % divisor * 30 / divisor : kFar;
  return has_settled ? gap : least(gap, int(rival / 2 + 2 * rival / (violations + 1)));
}

// From what a cascade has found to the odds of being right. engines/calibration.py fits this.

// What is known of a shot beside its rivals. An easy one was never looked at closely.
struct Evidence {
  int doubt;  // Or kEasy.
  int size;   // Of the answer.
};
constexpr int kEasy = -1, kMostEvidence = 1 << 24;

// The slopes have 16 bits after their point.
struct Calibration {
  long long rival_slope, floor, ceiling, per_doubt, per_size, easy_ceiling, easy_per_size;
  long long offset_shift;  // A gap, shifted right by this, is its place in a table of offsets.
};

// The gap that allows for a rival which was not found.
GPUDECODE_RULE int gap_of_evidence(const Calibration& rule, Evidence evidence) {
  int root = 0;
  for (int bit = evidence.doubt > 0 ? 1 << 12 : 0; bit; bit /= 2) {
    if ((root + bit) * (root + bit) <= evidence.doubt) root += bit;
  }
  const long long gap =
      evidence.doubt == kEasy
          ? rule.easy_ceiling - (rule.easy_per_size * evidence.size >> 16)
          : rule.ceiling - ((rule.per_doubt * root + rule.per_size * evidence.size) >> 16);
  return int(gap < rule.floor ? rule.floor : gap < kFar ? gap : kFar);
}

// `most_gap` is the observable's own. It is kFar if nothing can flip that unseen.
GPUDECODE_RULE int calibrated(const Calibration& rule, const int* offsets, int found,
                              int of_evidence, int most_gap) {
  if (most_gap == kFar) return kFar;
  const long long of_rival = found < most_gap ? rule.rival_slope * found >> 16 : most_gap;
  const int gap = of_rival < of_evidence ? int(of_rival) : of_evidence;
  return gap < most_gap ? least(gap + offsets[gap >> rule.offset_shift], most_gap) : most_gap;
}

}  // namespace rules
