// Between the stages of the graph-like cascade: lists the shots in doubt, and gives the others
// their last gaps. A thread takes a shot.

#include "cascade/stage_arguments.cuh"

DEVICE bool goes_on(const SiftArguments& args, long long shot) {
  if (args.needs_host[shot]) return false;
  if (args.stages) args.stages[shot] = args.stage;
  int* gaps = args.gap_steps + shot * args.num_gaps;
  bool is_in_doubt = false;
  FOR_EACH (word, 0, args.passed_on ? args.flip_words : 0) {
    const long long at = shot * args.flip_words + word;
    is_in_doubt |= args.compares && args.flips[at] != args.earlier_flips[at];
    args.earlier_flips[at] = args.flips[at];
  }
  FOR_EACH (at, 0, args.passed_on ? args.num_gaps : 0) is_in_doubt |= gaps[at] <= args.bound;
  if (is_in_doubt) return true;
  FOR_EACH (at, 0, args.stages ? args.num_gaps : 0) {
    gaps[at] = gaps[at] <= args.last_bound ? gaps[at] * 4 / 5 : kFar;
  }
  return false;
}

extern "C" __global__ void sift_shots(const SiftArguments args) {
  if (args.status[kNoCorrection]) return;  // Some rows were never written.
  const int count = args.listed ? *args.num_listed : args.num_shots;
  for (long long at = thread_id(); at - lane_id() < count; at += thread_count()) {
    const int shot = at < count && args.listed ? args.listed[at] : int(at);
    pass_on(args, at < count && goes_on(args, shot), shot);
  }
}
