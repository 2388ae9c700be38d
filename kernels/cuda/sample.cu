// Samples shots where they will be decoded, and counts the results there.

#include "arguments.cuh"
#include "bit_rows.cuh"
#include "shared/philox.cuh"

constexpr unsigned kContinues = 1u << 31;

// Flips the error's detectors and observables.
DEVICE void fire(const SampleArguments& args, long long row, unsigned* shot, unsigned* flips) {
  const unsigned first_observable = 32 * args.words_per_shot;
  for (int column = 0; column < 4; column++) {
    const unsigned target = args.targets[4 * row + column];
    if (target & kContinues) {
      row = target ^ kContinues;
      column = -1;
    } else if (target < first_observable) {
      toggle_bit(shot, target);
    } else if (target - first_observable < unsigned(args.num_observables)) {
      toggle_bit(flips, target - first_observable);
    }
  }
}

DEVICE int draw_total(const SampleArguments& args, unsigned long long number) {
  const unsigned long long random = random_block(args.seed, number, kTotalSequence, 0).half(0);
  int passed = 0;
  FOR_LANES (at, 0, args.num_totals) {
    passed += args.total_limits[at] <= random;
  }
  return args.least_total + warp_sum(passed);
}

// A discarded shot loses its events, so that it costs the decoder next to nothing.
DEVICE void postselect(const SampleArguments& args, unsigned* shot, long long at) {
  __syncwarp();
  unsigned fired = 0;
  FOR_LANES (word, 0, args.words_per_shot) fired |= shot[word] & args.postselected[word];
  const bool is_discarded = votes(fired);
  FOR_LANES (word, 0, is_discarded ? args.words_per_shot : 0)
    shot[word] = args.flipped_detectors[word];
  if (lane_id() == 0) args.is_discarded[at] = is_discarded;
}

// A warp takes a shot, and its lanes draw the errors.
extern "C" __global__ void sample_shots(const SampleArguments args) {
  for (long long at = thread_id() / kWarpLanes; at < args.num_shots;
       at += thread_count() / kWarpLanes) {
    const unsigned long long number = args.first_shot + at;
    unsigned* shot = args.shots + at * args.words_per_shot;
    FOR_LANES (word, 0, args.words_per_shot) shot[word] = 0;
    unsigned* flips = args.true_flips + at * args.flip_words;
    FOR_LANES (word, 0, args.flip_words) flips[word] = 0;
    __syncwarp();
    const int total = draw_total(args, number);
    FOR_LANES (draw, 0, total) {
      const RandomBlock block = random_block(args.seed, number, kDrawSequence, draw / 2);
      const unsigned long long random = draw % 2 ? block.half(1) : block.half(0);
      const long long column = __umul64hi(random, args.num_rare);
      const bool stays = unsigned(random * args.num_rare >> 32) < args.aliases[2 * column];
      fire(args, stays ? column : args.aliases[2 * column + 1], shot, flips);
    }
    FOR_LANES (coin, 0, args.num_coins) {
      if (random_block(args.seed, number, kCoinSequence, coin).word[0] <= args.coin_limits[coin]) {
        fire(args, args.num_rare + coin, shot, flips);
      }
    }
    if (args.postselected) postselect(args, shot, at);
  }
}

// Atomics on one address take turns across the whole device, so a warp makes one for each address.
// A place of -1 is none.
DEVICE void count_together(unsigned* counts, int place) {
  for (unsigned left = votes(place >= 0); left;) {
    const int leader = lowest_bit(left);
    const unsigned same = votes(place == __shfl_sync(kAllLanes, place, leader));
    if (lane_id() == leader) atomicAdd(counts + place, unsigned(__popc(same)));
    left &= ~same;
  }
}

DEVICE void add_together(unsigned long long* total, unsigned long long value) {
  unsigned long long sum = 0;
  for (int shift = 0; shift < 64; shift += 22) {
    sum += (unsigned long long)warp_sum(int(value >> shift & 0x3fffff)) << shift;
  }
  if (sum && lane_id() == 0) atomicAdd(total, sum);
}

// Returns the shot's place among the gap counts.
DEVICE int judge(const CountArguments& args, long long shot, unsigned long long& flagged) {
  const double infinity = __longlong_as_double(0x7ffLL << 52);
  double smallest = infinity;
  for (int at = 0; at < args.num_gaps; at++) {
    const double gap = args.gaps_db[shot * args.num_gaps + at];
    if (gap < smallest) smallest = gap;
  }
  flagged += smallest <= args.bound_db;
  const bool has_bin = args.bins_every_gap ? smallest < infinity : smallest <= args.bound_db;
  bool wrong = false;
  for (int at = 0; at < args.prediction_bytes; at++) {
    const unsigned actual = args.true_flips[shot * args.flip_words + at / 4] >> at % 4 * 8 & 255;
    wrong |= actual != args.predictions[shot * args.prediction_bytes + at];
  }
  return 2 * (has_bin ? int(smallest + 0.5) : int(args.above_bound_place)) + wrong;
}

// A thread takes a shot, and keeps its totals until it has had all of its own.
extern "C" __global__ void count_shots(const CountArguments args) {
  unsigned long long totals[1 + 3 * kNumStats] = {};
  for (long long shot = thread_id(); shot - lane_id() < args.num_shots; shot += thread_count()) {
    const bool exists = shot < args.num_shots && !(args.is_discarded && args.is_discarded[shot]);
    count_together(args.gap_counts, exists ? judge(args, shot, totals[0]) : -1);
    if (args.stages) count_together(args.round_counts, exists ? args.stages[shot] : -1);
    if (!args.stats) continue;
    const long long* stats = args.stats + (exists ? shot : 0) * kNumStats;
    count_together(args.round_counts, exists ? int(stats[kGrowthRounds]) : -1);
#pragma unroll
    for (int stat = 0; stat < kNumStats; stat++) {
      const unsigned long long value = exists ? stats[stat] : 0;
      totals[1 + 3 * stat] += value;
      totals[2 + 3 * stat] += value * value & 0xffffffff;
      totals[3 + 3 * stat] += value * value >> 32;
    }
  }
#pragma unroll
  for (int at = 0; at < 1 + 3 * kNumStats; at++) add_together(args.totals + at, totals[at]);
}
