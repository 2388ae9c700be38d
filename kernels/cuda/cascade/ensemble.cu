// The ensemble of the graph-like cascade: a warp takes one shot through all of its passes. The
// CPU's third_stage.h gives the reasons for the rules.

#include "cascade/disturbed_shot.cuh"
#include "cascade/exact_search.cuh"
#include "cascade/explanations.cuh"
#include "cascade/lifting.cuh"
#include "growth.cuh"
#include "peeling.cuh"

struct Ensemble : EnsembleScratch {
  DisturbedShot shot{*this};
  int chosen = 0;  // Among the explanations that are kept.

  DEVICE void clear() const {
    shot.own.clear();
    Lifting{*this}.clear();
    Explanations{*this}.clear();
  }

  // Returns false if the shot has outgrown its memory.
  DEVICE bool decode(long long number) {
    const unsigned* events = args.events + number * args.words_per_shot;
    put(counts()[kNumCorrected], 0);
    put(counts()[kNumCorrected + 1], 0);
    shot.own.hear_own_weights(number);
    Explanations found{*this};
    const int most =
        rules::passes_for(args.evidence[2 * number + 1], args.passes_per_event, args.most_passes);
    for (int done = 1; done <= most; done++) {
      found.is_full = !correct(number, done - 1);
      if (done == 1 && args.has_two_sides && !found.is_full) continue;
      const SortedList lifted = Lifting{*this}.lift();
      found.is_full |= lifted.size < 0;
      found.add(lifted);
      if (found.is_full) break;
      if (done < rules::kFewestPasses) continue;
      if (done == rules::kFewestPasses && args.searches_exactly &&
          !(args.has_priors && args.has_priors[number])) {
        const SortedList few = ExactSearch{*this}.find(events, found.kept()[found.best].weight);
        if (few.size > 0) found.add(few);
        if (found.is_full) break;
      }
      const long long settled = weigh_classes(found, number, done);
      if (settled * most >= (long long)args.sure_gap * (most - done)) break;
    }
    if (!found.is_full) write_result(found.faults_of(chosen), number);
    shot.own.forget_own_weights(number);
    return !found.is_full;
  }

 private:
  SCRATCH(int, found_gaps)  // By observable.

  DEVICE bool correct(long long number, int pass) {
    const unsigned* events = args.events + number * args.words_per_shot;
    const int side = args.has_two_sides ? pass % 2 : 0;
    shot.space.clear();
    shot.own.set(number, side, pass, shot.space.queue);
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

  // Lane `at` gets the weight of that explanation, and more for each flip that differs from
  // beliefs.
  DEVICE int leaning_weights(const Explanations& found, long long number) const {
    int weight = lane_id() < found.count ? found.kept()[lane_id()].weight : 2 * kFar;
    FOR_EACH (at, 0, args.belief_turns ? found.count : 0) {
      int lean = 0;
      FOR_ALL_LANES (k, args.num_gaps) {
        const unsigned differing = flips_of(found.faults_of(at), k / 32) ^
                                   args.earlier_flips[number * args.flip_words + k / 32];
        if (k >= args.num_gaps || !(differing >> lane_id() & 1)) continue;
        lean +=
            min(args.earlier_gaps[number * args.num_gaps + k], rules::lean_of(args.doubt_bound));
      }
      lean = warp_sum(lean);
      if (lane_id() == at) weight += lean;
    }
    return weight;
  }

  // Finds the flips and the gaps as they stand. Returns how settled the shot is, in steps.
  DEVICE int weigh_classes(const Explanations& found, long long number, int passes) {
    const int weights = leaning_weights(found, number), least = warp_min(weights);
    const unsigned lightest = votes(weights == least);
    chosen = lightest >> found.best & 1 ? found.best : lowest_bit(lightest);
    int settled = kFar;
    FOR_ALL_LANES (k, args.num_gaps) {
      const unsigned flips = flips_of(found.faults_of(chosen), k / 32);
      if (lane_id() == 0) args.flips[number * args.flip_words + k / 32] = flips;
      int margin = k < args.num_gaps ? args.unseen_margins[k] : kFar;
      FOR_EACH (at, 0, found.count) {
        const int extra = __shfl_sync(kAllLanes, weights, at) - least;
        const unsigned differing = at == chosen ? 0 : flips ^ flips_of(found.faults_of(at), k / 32);
        if (differing >> lane_id() & 1) margin = min(margin, extra);
      }
      if (k >= args.num_gaps) continue;
      const bool agrees =
          (flips >> lane_id() & 1) == bit_at(args.earlier_flips + number * args.flip_words, k);
      const int earlier = args.earlier_gaps[number * args.num_gaps + k],
                second = min(earlier, args.doubt_bound);
      found_gaps()[k] = kFar;
      if (agrees && earlier == kFar && margin >= args.margin_bound) continue;
      found_gaps()[k] = rules::gap_of_ensemble(margin, second, agrees, args.doubtful_gap);
      const long long unseen = second + (long long)args.margin_per_pass * passes;
      if (margin == kFar && unseen < kFar) margin = int(unseen);
      margin = min(margin, args.margin_bound);
      settled = min(settled, rules::settledness(margin, second, agrees));
    }
    return warp_min(settled);
  }

  // A shot keeps any gap that the ensemble did not find.
  DEVICE void write_result(SortedList faults, long long number) const {
    FOR_LANES (k, 0, args.num_gaps) {
      if (found_gaps()[k] < kFar) args.gap_steps[number * args.num_gaps + k] = found_gaps()[k];
    }
    if (!args.corrections) return;
    unsigned* correction = args.corrections + number * args.correction_words;
    FOR_LANES (word, 0, args.correction_words) correction[word] = 0;
    __syncwarp();
    FOR_LANES (at, 0, 2 * faults.size) {
      const int edge = args.fault_edges[2ll * faults.items[at / 2] + at % 2];
      if (edge >= 0) toggle_bit(correction, edge);
    }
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
  });
}
