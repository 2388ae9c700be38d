// Turns the decoder's masks and steps into the arrays that users get. A thread takes a shot.

#include "arguments.cuh"
#include "warp.cuh"

DEVICE void write_prediction(const FinishArguments& args, long long shot) {
  const int bits = args.packs_predictions ? 8 : 1;
  const int width = args.packs_predictions ? (args.num_observables + 7) / 8 : args.num_observables;
  for (int at = 0; at < width; at++) {
    const unsigned first = at * bits;
    const long long word = shot * args.flip_words + first / 32;
    const unsigned assumed = args.assumed_flips ? args.assumed_flips[word] : 0;
    const unsigned flips = args.flips[word] ^ assumed ^ args.flipped_observables[first / 32];
    args.predictions[shot * width + at] = flips >> first % 32 & ((1 << bits) - 1);
  }
}

// Two boundaries may be nearer by way of a third.
DEVICE void go_through_third_boundaries(const FinishArguments& args, int* gaps) {
  const int count = args.num_terminals;
  const bool adds = args.gap == kCluster || args.gap == kBounded;
  for (int via = 0; via < count; via++) {
    const int* answers = args.gap_of_pair + via * count;
    for (int a = 0; a < count; a++) {
      if (answers[a] < 0 || gaps[answers[a]] >= args.limit) continue;
      for (int b = a + 1; b < count; b++) {
        if (answers[b] < 0) continue;
        const int first = gaps[answers[a]], second = gaps[answers[b]];
        int& gap = gaps[args.gap_of_pair[a * count + b]];
        gap = min(gap, adds ? first + second : max(first, second));
      }
    }
  }
}

DEVICE void write_calibrated_gaps(const FinishArguments& args, long long shot) {
  const rules::Calibration rule{args.rival_slope,   args.floor,       args.ceiling,
                                args.per_doubt,     args.per_size,    args.easy_ceiling,
                                args.easy_per_size, args.near_gap,    args.for_near_rival,
                                args.widest,        args.offset_shift};
  int nearest = kFar;
  for (int at = 0; at < args.num_gaps; at++) {
    const int found = args.gap_steps[shot * args.num_gaps + at];
    if (found < args.limit) nearest = min(nearest, found);
  }
  const int of_evidence =
      rules::gap_of_evidence(rule, {args.evidence[2 * shot], args.evidence[2 * shot + 1]}, nearest);
  for (int at = 0; at < args.num_gaps; at++) {
    const long long place = shot * args.num_gaps + at;
    const int found = args.gap_steps[place] < args.limit ? args.gap_steps[place] : kFar;
    const int gap = rules::calibrated(rule, args.offsets, found, of_evidence, args.most_gaps[at]);
    args.gaps_db[place] = gap < kFar ? gap * args.step_db : __longlong_as_double(0x7ffLL << 52);
  }
}

DEVICE void write_gaps(const FinishArguments& args, long long shot) {
  int* gaps = args.gap_steps + shot * args.num_gaps;
  go_through_third_boundaries(args, gaps);
  int largest = args.num_gaps > 0 ? 0 : kFar;
  for (int at = 0; at < args.num_gaps; at++) {
    largest = max(largest, gaps[at]);
    args.gaps_db[shot * args.num_gaps + at] =
        gaps[at] < args.limit ? gaps[at] * args.step_db : __longlong_as_double(0x7ffLL << 52);
  }
  if (args.stats) {
    const long long grown = args.gap == kExtra && largest < args.limit ? largest : args.bound_steps;
    args.stats[shot * kNumStats + kExtraRounds] = (grown + 1) / 2;
  }
}

extern "C" __global__ void finish_shots(const FinishArguments args) {
  if (args.status[kNoCorrection]) return;  // Some rows were never written.
  for (long long shot = thread_id(); shot < args.num_shots; shot += thread_count()) {
    if (args.all_gaps_on_host || args.needs_host[shot]) {
      args.host_shot_numbers[atomicAdd(args.status + kNumForHost, 1u)] = int(shot);
      continue;
    }
    write_prediction(args, shot);
    if (args.gap == kNoGap) continue;
    args.most_gaps ? write_calibrated_gaps(args, shot) : write_gaps(args, shot);
  }
}

template <class Item>
DEVICE void copy_row(Item* to, long long to_row, const Item* from, long long from_row, int width) {
  for (int at = 0; at < width; at++) to[to_row * width + at] = from[from_row * width + at];
}

extern "C" __global__ void gather_host_shots(const HostArguments args) {
  for (long long place = thread_id(); place < args.num_host_shots; place += thread_count()) {
    copy_row(args.host_shots, place, args.shots, args.host_shot_numbers[place],
             args.words_per_shot);
  }
}

extern "C" __global__ void insert_host_results(const HostArguments args) {
  for (long long place = thread_id(); place < args.num_host_shots; place += thread_count()) {
    const int shot = args.host_shot_numbers[place];
    copy_row(args.predictions, shot, args.host_predictions, place, args.prediction_bytes);
    if (args.gaps_db) copy_row(args.gaps_db, shot, args.host_gaps_db, place, args.num_gaps);
    if (args.stats) copy_row(args.stats, shot, args.host_stats, place, kNumStats);
    if (args.stages) args.stages[shot] = args.host_stages[place];
  }
}
