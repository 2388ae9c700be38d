#pragma once

#include "hypergraph/solver_arguments.cuh"

// Min-sum in signed bytes, with the bits of the CPU's iteration.h. Each check waits for the one
// before, so the warp takes one at a time, and its lanes share the check's columns.
struct Beliefs : PartScratch {
  DEVICE void clear() const {
    FOR_LANES (column, 0, args.num_columns) weights()[column] = args.column_weights[column];
  }

  // Returns whether any check has fired.
  DEVICE bool load(long long shot) const {
    const unsigned* events = args.events + shot * args.words_per_shot;
    FOR_LANES (word, 0, args.events_left && args.is_first_tile ? args.words_per_shot : 0) {
      args.events_left[shot * args.words_per_shot + word] = events[word];
    }
    if (args.events_left) events = args.events_left + shot * args.words_per_shot;
    unsigned any = 0;
    __syncwarp();
    FOR_ALL_LANES (check, args.num_checks) {
      const unsigned word =
          votes(check < args.num_checks && bit_at(events, args.detector_of_check[check]));
      if (lane_id() == 0) fired()[check / 32] = word;
      any |= word;
    }
    with_posteriors([&](signed char* beliefs, auto) {
      FOR_LANES (at, 0, 8 * args.column_words) {
        reinterpret_cast<unsigned*>(beliefs)[at] = args.priors[at];
      }
      __syncwarp();
      for_each_change(shot, [&](int column, int updated, bool is_prior) {
        const int weight = weights()[column];
        if (!is_prior && (updated >= weight || (args.barred && weight >= args.barred))) return;
        weights()[column] = updated;
        beliefs[column] = belief(updated);
      });
    });
    return any;
  }

  DEVICE void unload(long long shot) const {
    __syncwarp();
    for_each_change(
        shot, [&](int column, int, bool) { weights()[column] = args.column_weights[column]; });
  }

  // Returns whether the decision explains the shot. The first run has no memory.
  DEVICE bool iterate(int restart, bool is_fresh) const {
    __syncwarp();
    FOR_LANES (word, 0, args.check_words) unsatisfied()[word] = fired()[word];
    with_posteriors([&](signed char* beliefs, auto pair) {
      if (restart > 0) renew_biases(beliefs, restart, is_fresh);
      __syncwarp();
      pass_messages<decltype(pair)>(beliefs, is_fresh);
      decide(beliefs);
    });
    __syncwarp();
    unsigned any = 0;
    FOR_LANES (word, 0, args.check_words) any |= unsatisfied()[word];
    return !votes(any);
  }

 private:
  SCRATCH(short, paired_messages)  // By check, then by lane.
  SCRATCH(signed char, messages)   // By entry, for the other checks.
  SCRATCH(signed char, biases)

  static DEVICE int saturated(int value) { return max(-128, min(value, 127)); }
  static DEVICE int times(int a, int b) { return (a * b + 64) >> 7; }
  static DEVICE int magnitude(int value) { return max(value, -value); }

  // Calls `visit(column, weight, is_prior)` for the shot's priors, and then for its updates.
  template <class Visit>
  DEVICE void for_each_change(long long shot, Visit visit) const {
    // The columns of one list all differ, so the lanes can share them.
    const auto in_list = [&](const int* starts, const int* items, bool is_prior) {
      FOR_LANES (at, starts[0], starts[1]) {
        const unsigned column = items[2ll * at] - args.first_tile_column;
        if (column < unsigned(args.num_columns)) visit(column, items[2ll * at + 1], is_prior);
      }
      __syncwarp();
    };
    if (args.overrides) in_list(args.override_starts + shot, args.overrides, true);
    FOR_EACH (is_choice, !args.herald_mask, 1 + (args.updates != nullptr)) {
      const int count = is_choice ? args.first_choice_words : args.words_per_shot;
      const unsigned* row = (is_choice ? args.first_choices : args.events) + shot * count;
      const int* starts = is_choice ? args.update_starts : args.herald_starts;
      FOR_ALL_LANES (word, count) {
        const unsigned own = word >= count ? 0
                             : is_choice   ? row[word]
                                           : row[word] & args.herald_mask[word];
        FOR_BITS (lanes, votes(own)) {
          FOR_BITS (left, __shfl_sync(kAllLanes, own, lowest_bit(lanes))) {
            const int list = 32 * (word - lane_id() + lowest_bit(lanes)) + lowest_bit(left);
            in_list(starts + list, is_choice ? args.updates : args.herald_updates, false);
          }
        }
      }
    }
  }

  DEVICE void renew_biases(signed char* beliefs, int restart, bool is_fresh) const {
    FOR_LANES (column, 0, args.num_columns) {
      const unsigned hash = unsigned(mixed(column + 1));
      const int drawn = ((restart * rules::kRestartStride + hash) ^ hash >> 8) & 127;
      const int strength = min(drawn, rules::kWidestMemory) + rules::kLowestMemory;
      const int prior = belief(weights()[column]), posterior = beliefs[column];
      const int bias = saturated(prior + times(saturated(posterior - prior), strength));
      beliefs[column] = saturated(bias + (is_fresh ? 0 : saturated(posterior - biases()[column])));
      biases()[column] = bias;
    }
  }

  // What a check tells its columns, from the two least magnitudes that each lane has heard.
  struct Telling {
    int least, usual, for_least;

    DEVICE Telling(int first, int second, int signs, unsigned has_fired, int clip, int scaling) {
      const int own = first * kWarpLanes + lane_id(), least_key = warp_min(own);
      second = min(warp_min(own == least_key ? second : first), clip);
      least = min(least_key >> 5, clip);
      const int sign = (__popc(votes(signs < 0)) ^ has_fired) & 1 ? -1 : 1;
      usual = sign * times(least, scaling), for_least = sign * times(second, scaling);
    }

    DEVICE int posterior(int heard) const {
      const int message = magnitude(heard) == least ? for_least : usual;
      return saturated(heard + message * (heard >> 31 | 1));
    }
  };

  // Most checks have two columns for a lane at most, and those are read a check ahead.
  template <class Pair>
  DEVICE void pass_messages(signed char* beliefs, bool is_fresh) const {
    const Pair* next_pair = reinterpret_cast<const Pair*>(args.column_pairs) + lane_id();
    short* told = paired_messages() + lane_id();
    Pair pair = *next_pair;
    int both = is_fresh ? 0 : *told;
    FOR_EACH (word, 0, args.check_words) {
      const unsigned events = fired()[word], is_paired = args.is_paired[word];
      const unsigned is_short = args.is_short[word];
      for (int at = 0, end = min(32, args.num_checks - 32 * word); at < end;) {
        // Checks of one kind come in runs, whose loops have no choice to make.
        const unsigned changes = (is_paired ^ is_paired << 1) | (is_short ^ is_short << 1);
        const unsigned later = changes & ~1u << at;
        const int stop = later ? min(end, lowest_bit(later)) : end;
        const auto advance = [&](auto pass) {
          const Pair next = *(next_pair += kWarpLanes);
          const int next_both = is_fresh ? 0 : told[kWarpLanes];
          pass(events >> at);
          __syncwarp();
          pair = next, both = next_both, told += kWarpLanes, at++;
        };
        if (!(is_paired >> at & 1)) {
          advance([&](unsigned has_fired) {
            pass_any_check(beliefs, 32 * word + at, has_fired, is_fresh);
          });
        } else if (is_short >> at & 1) {
#pragma unroll 1
          while (at < stop)
            advance([&](unsigned has_fired) {
              *told = pass_pair(beliefs, pair.low(), -1, both, has_fired);
            });
        } else {
#pragma unroll 1
          while (at < stop)
            advance([&](unsigned has_fired) {
              *told = pass_pair(beliefs, pair.low(), pair.high(), both, has_fired);
            });
        }
      }
    }
  }

  // `both` has the last messages to the lane's two columns, a byte each. Returns the new ones.
  DEVICE int pass_pair(signed char* beliefs, int low, int high, int both,
                       unsigned has_fired) const {
    int a = low < 0 ? 127 : min(beliefs[low] - (signed char)both, 127);
    int b = high < 0 ? 127 : min(beliefs[high] - (both >> 8), 127);
    int after_a, after_b;
    if (votes(min(a, b) < rules::kMessageClip) || has_fired & 1) {
      a = max(a, -128), b = max(b, -128);
      const Telling telling(min(magnitude(a), magnitude(b)), max(magnitude(a), magnitude(b)), a ^ b,
                            has_fired, rules::kMessageClip, args.scaling);
      after_a = telling.posterior(a), after_b = telling.posterior(b);
    } else {  // As for most checks after the first iteration.
      const int message = times(rules::kMessageClip, args.scaling);
      after_a = min(a + message, 127), after_b = min(b + message, 127);
    }
    if (low >= 0) beliefs[low] = after_a;
    if (high >= 0) beliefs[high] = after_b;
    return ((after_a - a) & 255) | (after_b - b) * 256;
  }

  // What each column has heard waits in `beliefs`.
  DEVICE void pass_any_check(signed char* beliefs, int check, unsigned has_fired,
                             bool is_fresh) const {
    const int begin = args.row_starts[check], end = args.row_starts[check + 1];
    int first = 127, second = 127, signs = 0;
    FOR_LANES (at, begin, end) {
      signed char& own = beliefs[args.row_columns[at]];
      own = saturated(own - (is_fresh ? 0 : messages()[at]));
      signs ^= own;
      second = min(second, max(first, magnitude(own)));
      first = min(first, magnitude(own));
    }
    const int clip = end - begin == 1 ? 127 : rules::kMessageClip;
    const Telling telling(first, second, signs, has_fired, clip, args.scaling);
    FOR_LANES (at, begin, end) {
      signed char& own = beliefs[args.row_columns[at]];
      const int heard = own;
      own = telling.posterior(heard);
      messages()[at] = own - heard;
    }
  }

  DEVICE void decide(const signed char* beliefs) const {
    struct alignas(16) Sixteen {
      unsigned fours[4];
    };
    FOR_LANES (word, 0, args.column_words) {
      unsigned signs = 0;
#pragma unroll
      for (int half = 0; half < 2; half++) {
        const Sixteen own = reinterpret_cast<const Sixteen*>(beliefs)[2 * word + half];
#pragma unroll
        for (int at = 0; at < 4; at++) {
          signs |= (own.fours[at] & 0x80808080) * 0x204081 >> 28 << (16 * half + 4 * at);
        }
      }
      decided()[word] = signs;
      FOR_BITS (left, signs) {
        const int* starts = args.column_starts + 32 * word + lowest_bit(left);
        FOR_EACH (at, starts[0], starts[1]) toggle_bit(unsatisfied(), args.column_checks[at]);
      }
    }
  }
};
