// A warp takes one shot through belief propagation, its restarts and the cluster search. The CPU's
// solver.h gives the reasons for the rules.

#include "hypergraph/beliefs.cuh"
#include "hypergraph/cluster_search.cuh"

struct Solver : PartScratch {
  int searches = 0;

  DEVICE void clear() const {
    Beliefs{*this}.clear();
    Elimination{*this}.clear();
  }

  DEVICE Outcome solve(bool has_events) {
    FOR_LANES (word, 0, args.column_words) chosen()[word] = 0;
    FOR_LANES (word, 0, args.check_words) violated()[word] = late()[word] = 0;
    if (!has_events && args.easy_iterations > 0) return Outcome::kExplained;
    for (int least_weight = kNoWeight, last_gain = 0;;) {
      const int iterations = run_beliefs();
      if (searches == 0) {
        FOR_LANES (word, 0, args.column_words) chosen()[word] = decided()[word];
        if (has_converged && iterations <= args.easy_iterations) return Outcome::kExplained;
        find_regions();
        if (num_regions == 0) return Outcome::kExplained;
      } else {
        find_unexplained();
      }
      if (const Outcome outcome = search_regions(); outcome != Outcome::kExplained) return outcome;
      const int weight = weigh_classes();
      if (weight == kNoWeight) return Outcome::kOutgrown;
      searches++;
      if (weight < least_weight) last_gain = searches;
      least_weight = weight;
      if (num_regions == 0 || searches == args.most_searches) return Outcome::kExplained;
      if (searches - last_gain >= args.patience) return Outcome::kExplained;
    }
  }

  // Adds this tile's share to those of the tiles before.
  DEVICE void write_result(long long shot) const {
    __syncwarp();
    hand_on(chosen(), shot);
    FOR_EACH (word, 0, args.flip_words) {
      unsigned &all = args.flips[shot * args.flip_words + word], own = 0;
      for_each_kept(chosen(), [&](int column) { own ^= flips_of(column, word); });
      put(all, warp_xor(own) ^ (args.is_first_tile ? 0 : all));
    }
    bool is_in_doubt = false;
    FOR_LANES (k, 0, args.num_gaps) {
      int& gap = args.gap_steps[shot * args.num_gaps + k];
      const int margin = min(searches ? margins()[k] : kFar, args.is_first_tile ? kFar : gap);
      is_in_doubt |= margin < args.doubt;
      gap = args.is_last_tile ? min(margin, args.unseen_margins[k]) : margin;
    }
    const Progress all = progress_with_this_tile(shot);
    if (!args.is_last_tile) return put(reinterpret_cast<Progress*>(args.progress)[shot], all);
    if (args.stages) put(args.stages[shot], args.is_whole ? 3 : 1 + min(all.searches, 2));
    if (args.evidence) {
      put(args.evidence[2 * shot], all.searches ? all.disbelief : rules::kEasy);
      put(args.evidence[2 * shot + 1], all.weight);
    }
    if (args.passed_on && votes(is_in_doubt)) pass_on(args, lane_id() == 0, shot);
  }

  bool has_converged = false;
  int num_regions = 0, violations = 0;
  int disbelief = 0, open_disbelief = 0;  // The most in the regions that are done, and in the rest.

 private:
  static constexpr int kNoWeight = 0x7fffffff;

  struct alignas(16) Region {
    int low, high, candidates, least_margin;
  };
  struct Violations {
    int count, first, last;
    bool is_unsettled, is_late;
  };

  // By check: unsatisfied after the easy iterations, and after one more.
  SCRATCH(unsigned, violated)
  SCRATCH(unsigned, late)
  SCRATCH(Region, regions)  // Those that are still in doubt.
  SCRATCH(int, margins)     // By observable.
  SCRATCH(int, lightest)    // Of any explanation so far, by observable and by its value.

  // Returns the number of iterations.
  DEVICE int run_beliefs() {
    const int most = searches ? args.restart_iterations : args.first_iterations;
    int done = 0;
    do {
      has_converged = Beliefs{*this}.iterate(searches, done++ == 0);
      const int past_easy = done - args.easy_iterations;
      FOR_LANES (word, 0, !searches && (past_easy == 0 || past_easy == 1) ? args.check_words : 0) {
        (past_easy ? late() : violated())[word] = unsatisfied()[word];
      }
    } while (!has_converged && done < most);
    return done;
  }

  DEVICE Violations violations_between(int low, int high) const {
    int count = 0, first = kFar, last = -1;
    unsigned now = 0, after_easy = 0;
    FOR_LANES (word, low / 32, (high + 31) / 32) {
      const unsigned mask = bits_between(word, low, high);
      const unsigned bits = (violated()[word] | late()[word] | unsatisfied()[word]) & mask;
      if (!bits) continue;
      count += __popc(bits);
      first = min(first, 32 * word + lowest_bit(bits));
      last = 32 * word + 31 - __clz(bits);
      now |= unsatisfied()[word] & mask, after_easy |= late()[word] & mask;
    }
    return {warp_sum(count), warp_min(first), warp_max(last), votes(now) != 0,
            votes(after_easy) != 0};
  }

  DEVICE void find_regions() {
    const int count = args.end_of_search, reach = args.reach;
    const bool searches_all = args.easy_iterations == 0;
    __syncwarp();
    for (int first = 0; first < count;) {
      const Violations own = violations_between(first, min(first + 2 * reach + 1, count));
      if (!searches_all && own.first > first) {  // A region starts at a violated check.
        first = min(own.first, first + 2 * reach + 1);
        continue;
      }
      if (searches_all || own.is_unsettled || own.count >= rules::kLeastEarlyViolations ||
          own.is_late) {
        const int last = searches_all ? min(first + 2 * reach, count - 1) : own.last;
        const int wanted = args.candidates + args.candidates_per_violation * own.count;
        put(regions()[num_regions++],
            Region{max(0, first - reach), min(last + reach + 1, args.num_checks),
                   wanted << own.is_unsettled, kFar});
        violations = max(violations, own.count);
      }
      first += 2 * reach + 1;
    }
  }

  // Searches explain every check but those deep in a tile's buffer.
  DEVICE void find_unexplained() const {
    const bool has_buffer = args.end_of_search < args.num_checks;
    FOR_LANES (word, 0, args.check_words) unsatisfied()[word] = has_buffer ? fired()[word] : 0;
    __syncwarp();
    if (!has_buffer) return;
    for_each_chosen([&](int column) {
      FOR_EACH (at, args.column_starts[column], args.column_starts[column + 1]) {
        toggle_bit(unsatisfied(), args.column_checks[at]);
      }
    });
    __syncwarp();
  }

  DEVICE int gap_of(int margin) const {
    const bool has_settled = has_converged || args.easy_iterations == 0;
    return rules::gap_of_search(margin, violations, has_settled, args.rival_margin);
  }

  DEVICE Outcome search_regions() {
    ColumnOrder{*this}.start(searches);
    FOR_LANES (k, 0, args.num_gaps) margins()[k] = kFar;
    int in_doubt = open_disbelief = 0;
    FOR_EACH (at, 0, num_regions) {
      Region region = regions()[at];
      ClusterSearch growth{{{*this}}};
      const Outcome outcome =
          growth.improve(region.low, region.high, region.candidates << (searches > 0));
      if (outcome != Outcome::kExplained) return outcome;
      FOR_LANES (k, 0, args.num_gaps) {
        margins()[k] = min(margins()[k], growth.found_margins()[k]);
        region.least_margin = min(region.least_margin, growth.found_margins()[k]);
      }
      region.least_margin = warp_min(region.least_margin);
      if (gap_of(region.least_margin) < args.sure_margin ||
          growth.disbelief >= rules::kHeavyDisbelief) {
        put(regions()[in_doubt++], region);
        open_disbelief = max(open_disbelief, growth.disbelief);
      } else {
        disbelief = max(disbelief, growth.disbelief);
      }
    }
    num_regions = in_doubt;
    return Outcome::kExplained;
  }

  template <class Visit>
  DEVICE void for_each_chosen(Visit visit) const {
    FOR_LANES (word, 0, args.column_words) {
      FOR_BITS (left, chosen()[word]) visit(32 * word + lowest_bit(left));
    }
  }

  DEVICE unsigned chosen_flips(int word) const {
    unsigned flips = 0;
    for_each_chosen([&](int column) { flips ^= flips_of(column, word); });
    return warp_xor(flips);
  }

  DEVICE Progress progress_with_this_tile(long long shot) const {
    const Progress before =
        args.is_first_tile ? Progress{} : reinterpret_cast<Progress*>(args.progress)[shot];
    int weight = 0;
    for_each_kept(chosen(), [&](int column) {
      weight = min(weight + args.column_weights[column], rules::kMostEvidence);
    });
    return {max(before.searches, searches), max(before.disbelief, max(disbelief, open_disbelief)),
            min(before.weight + warp_sum(weight), rules::kMostEvidence), 0};
  }

  // Turns the margins into gaps. Returns the weight of what is chosen, unless it is too large.
  DEVICE int weigh_classes() const {
    constexpr int kMostInLane = kFar / kWarpLanes;
    int weight = 0;
    for_each_chosen([&](int column) { weight = min(weight + weights()[column], kMostInLane); });
    if (votes(weight == kMostInLane)) return kNoWeight;
    weight = warp_sum(weight);
    FOR_ALL_LANES (k, args.num_gaps) {
      const int flip = chosen_flips(k / 32) >> lane_id() & 1;
      if (k >= args.num_gaps) continue;
      int rival = searches ? lightest()[2 * k + !flip] : kNoWeight;
      if (margins()[k] < kFar) rival = min(rival, weight + margins()[k]);
      lightest()[2 * k + flip] = weight;
      lightest()[2 * k + !flip] = rival;
      margins()[k] = gap_of(max(rival - weight, 0));
    }
    return weight;
  }
};

// The first pass, on the other basis. It keeps its last decision, which may explain nothing.
extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 8)
    propagate_beliefs(const PartArguments args) {
  const Beliefs beliefs{{args, global_workspace(args)}};
  if (args.overrides || args.herald_mask) beliefs.clear();
  for_each_queued(args, [&](long long shot) {
    unsigned* choices = args.first_choices + shot * args.first_choice_words;
    FOR_LANES (word, 0, args.is_first_tile ? args.first_choice_words : 0) choices[word] = 0;
    const bool has_events = beliefs.load(shot);
    FOR_EACH (done, 0, has_events ? args.first_iterations : 0) {
      if (beliefs.iterate(0, done == 0)) break;
    }
    beliefs.unload(shot);
    if (!has_events) return;
    beliefs.hand_on(beliefs.decided(), shot);
    beliefs.for_each_kept(beliefs.decided(), [&](int column) {
      toggle_bit(choices, args.first_tile_column + column);
    });
  });
}

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    search_clusters(const PartArguments args) {
  const Beliefs beliefs{{args, global_workspace(args)}};
  bool is_new = true;
  for_each_queued(args, [&](int shot) {
    if (args.events_left && args.needs_host[shot]) return;
    Solver solver{beliefs};
    if (is_new) solver.clear();
    is_new = false;
    const Outcome outcome = solver.solve(beliefs.load(shot));
    beliefs.unload(shot);
    if (outcome == Outcome::kExplained) return solver.write_result(shot);
    // What one tile has kept may leave the next with no explanation. The CPU then tries it whole.
    if (outcome == Outcome::kOutgrown || args.events_left) return leave_to_host(args, shot);
    if (!args.is_whole) report_no_correction(args, shot);
  });
}
