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

GPUDECODE_RULE int share_of(int gap, int parts, int whole) {
  return gap < kFar ? gap * parts / whole : kFar;
}

// On a graph.

constexpr int kMostClasses = 6;   // The logical classes whose lightest explanation is kept.
constexpr int kFewestPasses = 4;  // Of the ensemble.
constexpr int kFewFaults = 3;     // An explanation by so few is never missed.
constexpr int kWidestFault = 4;   // In detectors: it is an edge or two.

// An edge that a shot's own weight makes this short says little of its partners.
GPUDECODE_RULE int explained_below(int usual_length) { return usual_length - usual_length / 4; }

// Few events have few explanations.
GPUDECODE_RULE int passes_for(int events, int passes_per_event, int most_passes) {
  return least(most_passes, kFewestPasses + least(most(events, 1), most_passes) * passes_per_event);
}

// What the ensemble adds to an edge's length. The first two passes are the plain and the correlated
// one. It is even, and about normal with this deviation: four random bytes have one of 148.
GPUDECODE_RULE int noise_of(unsigned edge, unsigned pass, int deviation) {
  const unsigned bytes = unsigned(mixed((unsigned long long)pass << 32 | edge));
  const unsigned pairs = (bytes & 0xff00ff) + (bytes >> 8 & 0xff00ff);
  const long long centered = int((pairs & 0xffff) + (pairs >> 16)) - 510;
  return pass < 2 ? 0 : 2 * int((centered * deviation * 222 + (1 << 15)) >> 16);
}

// Beliefs on edges are weights in 16 bits, with 22.2 units to a nat. In those, the weight of one of
// two errors is less than the lighter by about (kSoftReach - their difference)^2 / 512.
constexpr int kSoftReach = 89, kMostMessage = 500, kMostEdgeBelief = 2000;
constexpr int kSweepsInTurn = 2;
// The posterior alone is too sure, so a length is mostly the prior that an edge's partners leave
// it. These are in sixteenths. An edge keeps its usual length unless it would lose 4 dB.
constexpr int kPosteriorShare = 5, kPriorShare = 9, kLeastShortening = 20;

// `units_per_step` has 16 bits after its point.
GPUDECODE_RULE int edge_belief_of(int weight, int units_per_step) {
  const long long exact = ((long long)weight * units_per_step + 32768) >> 16;
  return exact > kMostEdgeBelief ? kMostEdgeBelief : int(exact);
}

// `steps_per_unit` has 8 bits after its point. The result is even, as every length is.
GPUDECODE_RULE int length_of_belief(int belief, int steps_per_unit) {
  return 2 + 2 * int((long long)belief * steps_per_unit >> 9);
}

// A cluster gap overstates the odds of being right, since it counts one rival of many.
GPUDECODE_RULE int gap_of_cluster_gap(int cluster_gap) { return share_of(cluster_gap, 4, 5); }

// The cluster gap after beliefs, moved by that of the stage before. Both were sought to `bound`.
GPUDECODE_RULE int joint_gap(int believed, int second_gap, bool agrees, int bound) {
  if (agrees && believed > bound && second_gap > bound) return kFar;
  const int share = least(second_gap, bound) * 3 / 10;
  return most(0, least(believed, bound) + (agrees ? share : -share));
}
GPUDECODE_RULE int gap_of_joint_gap(int joint_gap) { return share_of(joint_gap, 3, 5); }
// What it costs an explanation to differ from the beliefs.
GPUDECODE_RULE int lean_of(int joint_gap) { return share_of(joint_gap, 3, 10); }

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
  long long near_gap, for_near_rival, widest;
  long long offset_shift;  // A gap, shifted right by this, is its place in a table of offsets.
};

// The gap that allows for a rival which was not found. `nearest` is the shot's least found gap.
GPUDECODE_RULE int gap_of_evidence(const Calibration& rule, Evidence evidence, int nearest) {
  const long long ceiling = rule.ceiling - (nearest < rule.near_gap ? rule.for_near_rival : 0);
  int root = 0;
  for (int bit = evidence.doubt > 0 ? 1 << 12 : 0; bit; bit /= 2) {
    if ((root + bit) * (root + bit) <= evidence.doubt) root += bit;
  }
  const long long gap =
      evidence.doubt == kEasy
          ? rule.easy_ceiling - (rule.easy_per_size * evidence.size >> 16)
          : ceiling - ((rule.per_doubt * root + rule.per_size * evidence.size) >> 16);
  return int(gap < rule.floor ? rule.floor : gap < rule.widest ? gap : rule.widest);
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
