// Between the stages of the graph-like cascade: lists the shots that go on, and gives the others
// their last gaps. A thread takes a shot. The CPU's stages.h and third_stage.h have the reasons.

#include "bit_rows.cuh"
#include "cascade/stage_arguments.cuh"

struct Sieve {
  const SiftArguments& args;
  const long long shot;
  int* const gaps = args.gap_steps + shot * args.num_gaps;
  int* const earlier_gaps = args.earlier_gaps + shot * args.num_gaps;
  const unsigned* const flips = args.flips + shot * args.flip_words;
  unsigned* const earlier_flips = args.earlier_flips + shot * args.flip_words;

  DEVICE bool goes_on() const {
    if (args.needs_host[shot]) return false;
    if (args.sieve == kWithPriors || args.sieve == kWithoutPriors) {
      return bool(args.has_priors[shot]) == (args.sieve == kWithPriors);
    }
    if (args.sieve == kWithoutFirst) return write_evidence(0), true;
    if (args.sieve == kAfterFirst) return after_first();
    return args.sieve == kAfterSecond ? after_second() : after_beliefs();
  }

 private:
  DEVICE int gap_within(int k, int bound) const {
    return gaps[k] <= bound && (!args.wanted_gaps || args.wanted_gaps[k]) ? gaps[k] : kFar;
  }

  DEVICE void set_stage(int stage) const {
    if (args.stages) args.stages[shot] = stage;
  }

  DEVICE void keep_flips() const {
    FOR_EACH (word, 0, args.flip_words) earlier_flips[word] = flips[word];
  }

  DEVICE void write_evidence(int doubt) const {
    int count = 0;
    FOR_EACH (word, 0, doubt == rules::kEasy ? 0 : args.words_per_shot) {
      const unsigned flipped = args.flipped_detectors ? args.flipped_detectors[word] : 0;
      count += __popc((args.shots[shot * args.words_per_shot + word] ^ flipped) &
                      args.decoded_mask[word]);
    }
    args.evidence[2 * shot] = doubt, args.evidence[2 * shot + 1] = count;
  }

  DEVICE bool after_first() const {
    int least = kFar;
    FOR_EACH (k, 0, args.num_gaps) least = min(least, gaps[k] = gap_within(k, args.plain_bound));
    set_stage(1);
    write_evidence(least == kFar ? rules::kEasy
                                 : min(args.plain_bound - least, rules::kMostEvidence));
    if (least < kFar) keep_flips();
    return least < kFar;
  }

  DEVICE bool after_second() const {
    bool is_in_doubt = false;
    FOR_EACH (word, 0, args.compares ? args.flip_words : 0) {
      is_in_doubt |= flips[word] != earlier_flips[word];
    }
    FOR_EACH (k, 0, args.num_gaps) is_in_doubt |= gap_within(k, args.doubt_bound) < kFar;
    const bool has_third = is_in_doubt && args.most_passes > 0;
    FOR_EACH (k, 0, args.num_gaps) {
      const int kept_bound = args.belief_turns ? args.correlated_bound : args.doubt_bound;
      if (has_third) earlier_gaps[k] = gap_within(k, kept_bound);
      gaps[k] = rules::gap_of_cluster_gap(gap_within(k, args.correlated_bound));
    }
    set_stage(has_third ? 3 : 1 + args.is_correlated);
    if (has_third) keep_flips();
    return has_third;
  }

  // It leaves in `earlier_gaps` how far the ensemble is to lean toward the beliefs.
  DEVICE bool after_beliefs() const {
    bool is_in_doubt = false;
    FOR_EACH (k, 0, args.num_gaps) {
      const int own = gap_within(k, args.correlated_bound);
      const int second = args.skips_second_stage ? own : earlier_gaps[k];
      const bool agrees = args.skips_second_stage || bit_at(flips, k) == bit_at(earlier_flips, k);
      const int joint = rules::joint_gap(own, second, agrees, args.doubt_bound);
      is_in_doubt |= joint <= args.belief_bound;
      earlier_gaps[k] = rules::lean_of(joint);
      gaps[k] =
          rules::gap_of_joint_gap(rules::joint_gap(own, second, agrees, args.correlated_bound));
    }
    set_stage(3);
    keep_flips();
    return is_in_doubt;
  }
};

extern "C" __global__ void sift_shots(const SiftArguments args) {
  if (args.status[kNoCorrection]) return;  // Some rows were never written.
  const int count = args.listed ? *args.num_listed : args.num_shots;
  for (long long at = thread_id(); at - lane_id() < count; at += thread_count()) {
    const int shot = at < count && args.listed ? args.listed[at] : int(at);
    pass_on(args, at < count && Sieve{args, shot}.goes_on(), shot);
  }
}
