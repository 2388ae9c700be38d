// On a small or quiet model most shots are a few isolated events, too few to occupy a warp. Here a
// thread takes a shot. It answers those, and lists the others for decode.cu.

#include "gaps/lower_bound.cuh"
#include "isolated.cuh"

DEVICE bool changes_lengths(const DecodeArguments& args, long long shot, const unsigned* events) {
  unsigned any = args.overrides && args.override_starts[shot] != args.override_starts[shot + 1];
  for (int at = 0; args.herald_mask && at < args.words_per_shot; at++) {
    any |= events[at] & args.herald_mask[at];
  }
  for (int at = 0; args.first_corrections && at < args.first_correction_words; at++) {
    any |= args.first_corrections[shot * args.first_correction_words + at];
  }
  return any;
}

// Lanes stay in step by voting, so that each turn of the loop takes an event from every shot.
DEVICE bool settle_shot(const DecodeArguments& args, long long shot, bool is_open) {
  const unsigned* events = args.events + shot * args.words_per_shot;
  unsigned* correction =
      args.corrections ? args.corrections + shot * args.correction_words : nullptr;
  for (int at = 0; is_open && correction && at < args.correction_words; at++) correction[at] = 0;
  is_open = is_open && !changes_lengths(args, shot, events);
  LowerBound lower_bound;
  unsigned word = 0, flips = 0;
  for (int at = -1;; word &= word - 1) {
    while (is_open && !word && at + 1 < args.words_per_shot) {
      at++;
      word = events[at] & args.decoded_mask[at];
    }
    if (!votes(is_open && word)) break;
    if (!is_open || !word) continue;
    const int node = 32 * at + lowest_bit(word);
    const Isolation found = isolate(args, events, node);
    is_open = found.partner >= 0;
    if (!is_open) continue;
    settle(args, node, found, flips, correction);
    lower_bound.add_ball(args, node, found.radius);
  }
  if (!is_open || !lower_bound.rules_out_gaps(args)) return false;
  if (!correction) args.flips[shot * args.flip_words] = flips;
  for (int at = args.first_gap; at < args.end_gap; at++) {
    args.gap_steps[shot * args.num_gaps + at] = args.limit;
  }
  return true;
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 8)
    settle_shots(const DecodeArguments args) {
  for (long long shot = thread_id(); shot - lane_id() < args.num_shots; shot += thread_count()) {
    const bool exists = shot < args.num_shots;
    pass_on(args, !settle_shot(args, exists ? shot : 0, exists) && exists, int(shot));
  }
}
