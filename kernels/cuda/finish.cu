// Turns the decoder's masks and steps into the arrays that users get. A thread takes a shot.

#include "arguments.cuh"
#include "warp.cuh"

DEVICE void write_prediction(const FinishArguments& args, long long shot) {
  const unsigned flips = args.flips[shot] ^ unsigned(args.flipped_observables);
  const int bits = args.packs_predictions ? 8 : 1;
  const int width = (args.num_observables + bits - 1) / bits;
  for (int at = 0; at < width; at++) {
    args.predictions[shot * width + at] = flips >> (at * bits) & ((1 << bits) - 1);
  }
}

// Two boundaries may be nearer by way of a third.
DEVICE void go_through_third_boundaries(const FinishArguments& args, int* gaps) {
  const int count = args.num_terminals;
  const bool adds = args.gap == kCluster || args.gap == kBounded;
  for (int via = 0; via < count; via++) {
    const int* answers = args.answer_of + via * count;
    for (int a = 0; a < count; a++) {
      if (answers[a] < 0 || gaps[answers[a]] >= args.limit) continue;
      for (int b = a + 1; b < count; b++) {
        if (answers[b] < 0) continue;
        const int first = gaps[answers[a]], second = gaps[answers[b]];
        int& gap = gaps[args.answer_of[a * count + b]];
        gap = min(gap, adds ? first + second : max(first, second));
      }
    }
  }
}

DEVICE void send_to_host(const FinishArguments& args, long long shot) {
  const long long place = atomicAdd(args.status + kNumForHost, 1u);
  args.host_shot_numbers[place] = int(shot);
  for (int at = 0; at < args.words_per_shot; at++) {
    args.host_shots[place * args.words_per_shot + at] = args.shots[shot * args.words_per_shot + at];
  }
}

DEVICE void write_gaps(const FinishArguments& args, long long shot) {
  int* gaps = args.gap_steps + shot * args.num_answers;
  if (2 * args.num_answers > args.num_terminals) go_through_third_boundaries(args, gaps);
  int smallest = kFar, largest = args.num_answers > 0 ? 0 : kFar;
  for (int at = 0; at < args.num_answers; at++) {
    smallest = min(smallest, gaps[at]);
    largest = max(largest, gaps[at]);
    args.gaps_db[shot * args.num_answers + at] =
        gaps[at] < args.limit ? gaps[at] * args.step_db : __longlong_as_double(0x7ffLL << 52);
  }
  if (args.stats) {
    const long long grown = args.gap == kExtra && largest < args.limit ? largest : args.bound_steps;
    args.stats[shot * kNumStats + kExtraRounds] = (grown + 1) / 2;
  }
  // Extra growth has told which shots need the cluster graph.
  if (args.gap == kExtraGraph && smallest < args.limit) send_to_host(args, shot);
}

extern "C" __global__ void finish_shots(const FinishArguments args) {
  if (args.status[kNoCorrection]) return;  // Some rows were never written.
  for (long long shot = thread_id(); shot < args.num_shots; shot += thread_count()) {
    write_prediction(args, shot);
    if (args.all_gaps_on_host) {
      send_to_host(args, shot);
    } else if (args.gap != kNoGap) {
      write_gaps(args, shot);
    }
  }
}

extern "C" __global__ void insert_host_gaps(const InsertArguments args) {
  for (long long place = thread_id(); place < args.num_host_shots; place += thread_count()) {
    const long long shot = args.host_shot_numbers[place];
    for (int at = 0; at < args.num_answers; at++) {
      args.gaps_db[shot * args.num_answers + at] = args.host_gaps_db[place * args.num_answers + at];
    }
    for (int stat = kExtraRounds; args.stats && stat < kNumStats; stat++) {
      args.stats[shot * kNumStats + stat] = args.host_stats[place * kNumStats + stat];
    }
  }
}
