// The third stage of the graph-like cascade: a warp takes one shot through all of its passes. The
// CPU's third_stage.h gives the reasons for the rules.

#include "cascade/disturbed_shot.cuh"
#include "cascade/exact_search.cuh"
#include "cascade/explanations.cuh"
#include "cascade/lifting.cuh"
#include "growth.cuh"
#include "peeling.cuh"

struct Ensemble : EnsembleScratch {
  DisturbedShot shot{*this};

  DEVICE void clear() const {
    shot.own.clear();
    Lifting{*this}.clear();
    Explanations{*this}.clear();
  }

  // Returns false if the shot has outgrown its memory.
  DEVICE bool decode(long long number) {
    const unsigned* events = args.events + number * args.words_per_shot;
    FOR_LANES (k, 0, args.num_gaps) {
      const int flip = bit_at(args.flips + number * args.flip_words, k);
      second_stage()[k] = 2 * args.gap_steps[number * args.num_gaps + k] + flip;
    }
    put(counts()[kNumCorrected], 0);
    put(counts()[kNumCorrected + 1], 0);
    shot.own.hear_heralds(events, false);
    Explanations found{*this};
    const int most =
        rules::passes_for(count_events(number), args.passes_per_event, args.most_passes);
    for (int done = 1; done <= most; done++) {
      found.is_full = !correct(events, done - 1);
      if (done == 1 && args.has_two_sides && !found.is_full) continue;
      const SortedList lifted = Lifting{*this}.lift();
      found.is_full |= lifted.size < 0;
      found.add(lifted);
      if (found.is_full) break;
      if (done < rules::kFewestPasses) continue;
      if (done == rules::kFewestPasses && args.searches_exactly) {
        const SortedList few = ExactSearch{*this}.find(events, found.kept()[found.best].weight);
        if (few.size > 0) found.add(few);
        if (found.is_full) break;
      }
      const long long settled = weigh_classes(found, number, done);
      if (settled * most >= (long long)args.sure_gap * (most - done)) break;
    }
    shot.own.hear_heralds(events, true);
    return !found.is_full;
  }

 private:
  SCRATCH(int, second_stage)  // By observable: twice its gap, plus its flip.

  DEVICE int count_events(long long number) const {
    int count = 0;
    FOR_LANES (word, 0, args.words_per_shot) {
      const unsigned fired = args.shots[number * args.words_per_shot + word];
      count += __popc((fired ^ args.flipped_detectors[word]) & args.observed_mask[word]);
    }
    return warp_sum(count);
  }

  DEVICE bool correct(const unsigned* events, int pass) {
    const int side = args.has_two_sides ? pass % 2 : 0;
    shot.space.clear();
    shot.own.set(events, side, pass, shot.space.queue);
    put(counts()[kNumCorrected + side], 0);
    const bool grows = shot.place_events(events, args.side_masks + side * args.words_per_shot);
    const int events_end = shot.space.size;
    if (grows && !Growth<DisturbedShot, false>{shot, nullptr}.run(kLastRound)) return false;
    peel(shot, events_end, [&](int edge) {
      corrected()[side * args.capacity + atomicAdd(counts() + kNumCorrected + side, 1)] = edge;
    });
    __syncwarp();
    return true;
  }

  DEVICE unsigned flips_of(SortedList faults, int word) const {
    unsigned flips = 0;
    FOR_LANES (at, 0, faults.size) {
      flips ^= args.fault_flips[(long long)faults.items[at] * args.flip_words + word];
    }
    return warp_xor(flips);
  }

  // Writes the flips and the gaps as they stand. Returns how settled the shot is, in steps.
  DEVICE int weigh_classes(const Explanations& found, long long number, int passes) const {
    int settled = kFar;
    FOR_ALL_LANES (k, args.num_gaps) {
      const unsigned flips = flips_of(found.faults_of(found.best), k / 32);
      if (lane_id() == 0) args.flips[number * args.flip_words + k / 32] = flips;
      int margin = k < args.num_gaps ? args.unseen_margins[k] : kFar;
      FOR_EACH (at, 0, found.count) {
        if (at == found.best) continue;
        const int extra = found.kept()[at].weight - found.kept()[found.best].weight;
        const unsigned differing = flips ^ flips_of(found.faults_of(at), k / 32);
        if (differing >> lane_id() & 1) margin = min(margin, extra);
      }
      if (k >= args.num_gaps) continue;
      const bool agrees = (flips >> lane_id() & 1) == (second_stage()[k] & 1u);
      const int earlier = second_stage()[k] / 2, second = min(earlier, args.doubt_bound);
      int& gap = args.gap_steps[number * args.num_gaps + k];
      gap = rules::gap_of_cluster_gap(earlier <= args.correlated_bound ? earlier : kFar);
      if (agrees && second < earlier && margin >= args.margin_bound) continue;
      gap = rules::gap_of_ensemble(margin, second, agrees, args.doubtful_gap);
      const long long unseen = second + (long long)args.margin_per_pass * passes;
      if (margin == kFar && unseen < kFar) margin = int(unseen);
      margin = min(margin, args.margin_bound);
      settled = min(settled, rules::settledness(margin, second, agrees));
    }
    return warp_min(settled);
  }
};

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    run_ensemble(const EnsembleArguments args) {
  Ensemble ensemble{{args, global_workspace(args)}};
  bool is_new = true;
  for_each_queued(args, [&](int number) {
    if (is_new) ensemble.clear();
    is_new = false;
    if (!ensemble.decode(number)) leave_to_host(args, number);
    if (args.stages) put(args.stages[number], 3);
  });
}
