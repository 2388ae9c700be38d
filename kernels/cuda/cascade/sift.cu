// Between the stages of the graph-like cascade: lists the shots in doubt, and gives the others
// their last gaps. A thread takes a shot.

#include "cascade/stage_arguments.cuh"

// As in the CPU's stages.h.
DEVICE void write_evidence(const SiftArguments& args, long long shot, const int* gaps) {
  int least = kFar, count = 0;
  FOR_EACH (at, 0, args.num_gaps) least = min(least, gaps[at]);
  const bool is_easy = args.stage == 1 && least > args.bound;
  FOR_EACH (word, 0, is_easy ? 0 : args.words_per_shot) {
    const unsigned events =
        args.shots[shot * args.words_per_shot + word] ^ args.flipped_detectors[word];
    count += __popc(events & args.decoded_mask[word]);
  }
  const int shortfall = args.stage == 1 ? min(args.bound - least, rules::kMostEvidence) : 0;
  args.evidence[2 * shot] = is_easy ? rules::kEasy : shortfall;
  args.evidence[2 * shot + 1] = count;
}

DEVICE bool goes_on(const SiftArguments& args, long long shot) {
  if (args.needs_host[shot]) return false;
  if (args.stages) args.stages[shot] = args.stage;
  int* gaps = args.gap_steps + shot * args.num_gaps;
  if (args.evidence && !args.compares) write_evidence(args, shot, gaps);
  const bool has_next = args.passed_on || args.goes_to_host;
  bool is_in_doubt = false;
  FOR_EACH (word, 0, has_next ? args.flip_words : 0) {
    const long long at = shot * args.flip_words + word;
    is_in_doubt |= args.compares && args.flips[at] != args.earlier_flips[at];
    args.earlier_flips[at] = args.flips[at];
  }
  FOR_EACH (at, 0, has_next ? args.num_gaps : 0) is_in_doubt |= gaps[at] <= args.doubt;
  if (is_in_doubt && args.goes_to_host) args.needs_host[shot] = 1;
  if (is_in_doubt) return !args.goes_to_host;
  FOR_EACH (at, 0, args.stages ? args.num_gaps : 0) {
    gaps[at] = gaps[at] <= args.last_bound ? rules::gap_of_cluster_gap(gaps[at]) : kFar;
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
