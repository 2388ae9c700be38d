// Sum-product beliefs on a graph, with the bits of the CPU's edge_beliefs.cpp. A warp takes eight
// shots, and each has four lanes: its *workers*. Those share the edges, and the checks of a level,
// which have no edge in common.

#include "bit_rows.cuh"
#include "cascade/stage_arguments.cuh"

constexpr int kBeliefShots = 8, kWorkers = kWarpLanes / kBeliefShots;

struct EdgeBeliefs {
  const EdgeBeliefArguments& args;
  unsigned char* memory;
  const long long shot;  // A lane with none of its own repeats another's, and lists nothing.
  const bool is_live;
  const int worker = lane_id() / kBeliefShots;
  const unsigned* const events = args.events + shot * args.words_per_shot;

  DEVICE void run() const {
    start();
    FOR_EACH (turn, 0, args.belief_turns) {
      const int side = args.has_two_sides && (args.belief_turns - turn) % 2;
      if (turn > 0) hear_partners(side);
      FOR_EACH (sweep, 0, rules::kSweepsInTurn) sweep_checks(side);
      if (turn + 1 < args.belief_turns) tell_partners(side);
    }
    list_shortened();
  }

 private:
  // These are by link, and then by shot.
  struct alignas(8) Heard {
    short prior, from_low, from_high, unused;
  };
  struct alignas(8) Told {
    short likeliest, without_it, to_all, to_it;
  };
  struct alignas(4) Weights {
    short alone, total;
  };
  struct alignas(16) PartnerRow {
    int link, weight, back, unused;
  };

  SCRATCH(Heard, heard)
  SCRATCH(Told, told)
  SCRATCH(Weights, own)

  static DEVICE int place_of(int link) { return link * kBeliefShots + lane_id() % kBeliefShots; }
  static DEVICE int magnitude(int value) { return max(value, -value); }
  DEVICE int num_links() const { return args.first_link[2]; }
  DEVICE int belief_of(int weight) const {
    return rules::edge_belief_of(weight, args.units_per_step);
  }

  static DEVICE int either(int a, int b) {
    const int near = max(0, rules::kSoftReach - magnitude(a - b));
    return min(a, b) - ((near * near + 256) >> 9);
  }

  DEVICE Weights usual_weights(int link) const {
    return {short(args.link_weights[2 * link]), short(args.link_weights[2 * link + 1])};
  }
  DEVICE Weights weights_of(int link) const {
    return args.has_own_weights ? own()[place_of(link)] : usual_weights(link);
  }

  template <class Visit>
  DEVICE void for_each_share(int first, int end, Visit visit) const {
#pragma unroll 1
    for (int at = first + worker; at < end; at += kWorkers) visit(at);
    __syncwarp();
  }

  DEVICE void start() const {
    __syncwarp();
    if (args.has_own_weights) hear_own_weights();
    for_each_share(0, num_links(), [&](int link) {
      const short prior = weights_of(link).total;
      heard()[place_of(link)] = {prior, 0, 0, 0};
      told()[place_of(link)] = {-1, prior, 0, 0};
    });
  }

  DEVICE void hear_own_weights() const {
    for_each_share(0, num_links(), [&](int link) { own()[place_of(link)] = usual_weights(link); });
    const int first = args.overrides ? args.override_starts[shot] : 0;
    for_each_share(first, args.overrides ? args.override_starts[shot + 1] : 0, [&](int at) {
      const UpdateRow prior = reinterpret_cast<const UpdateRow*>(args.overrides)[at];
      own()[place_of(args.link_of_edge[prior.edge])] = {short(belief_of(args.weights_alone[at])),
                                                        short(belief_of(prior.length))};
    });
    // One worker, since two heralds may speak of one edge.
    FOR_EACH (word, 0, args.herald_mask && worker == 0 ? args.words_per_shot : 0) {
      FOR_BITS (fired, events[word] & args.herald_mask[word]) {
        const int* starts = args.herald_starts + 32 * word + lowest_bit(fired);
        FOR_EACH (at, starts[0], starts[1]) {
          const UpdateRow update = reinterpret_cast<const UpdateRow*>(args.herald_updates)[at];
          Weights& weights = own()[place_of(args.link_of_edge[update.edge])];
          const int belief = belief_of(update.length);
          if (belief < weights.alone) weights = {short(belief), short(min(weights.total, belief))};
        }
      }
    }
    __syncwarp();
  }

  // What an edge believes, but for the check at this end.
  DEVICE int belief_at(int end) const {
    const Heard edge = heard()[place_of(end >> 1)];
    return edge.prior + (end & 1 ? edge.from_low : edge.from_high);
  }

  DEVICE void sweep_checks(int side) const {
    FOR_EACH (step, args.first_step[side], args.first_step[side + 1]) {
      const int check = args.step_checks[kWorkers * step + worker];
      if (check >= 0) pass_check(check);
      __syncwarp();
    }
  }

  DEVICE void pass_check(int check) const {
    const int first = args.end_starts[check], last = args.end_starts[check + 1];
    int sign = -int(bit_at(events, args.detector_of_check[check])), least = rules::kMostMessage;
    int others = rules::kMostMessage + rules::kSoftReach;
#pragma unroll 4
    for (int at = first; at < last; at++) {
      const int belief = belief_at(args.ends[at]), size = magnitude(belief);
      sign ^= belief;
      others = either(others, max(least, size));
      least = min(least, size);
    }
    others = max(0, others);
    const int usual = max(0, either(others, least) - either(0, others + least));
    FOR_EACH (at, first, last) {
      const int end = args.ends[at], belief = belief_at(end);
      const int size = magnitude(belief) == least ? others : usual;
      Heard& edge = heard()[place_of(end >> 1)];
      (end & 1 ? edge.from_high : edge.from_low) = short((sign ^ belief) < 0 ? -size : size);
    }
  }

  DEVICE void tell_partners(int side) const {
    for_each_share(args.first_link[side], args.first_link[side + 1], [&](int link) {
      const Heard edge = heard()[place_of(link)];
      Told telling = told()[place_of(link)];
      const int said = edge.from_low + edge.from_high;
      telling.to_all = short(said - either(0, said + edge.prior));
      telling.to_it = short(said - either(0, said + telling.without_it));
      told()[place_of(link)] = telling;
    });
  }

  // Where partners share a side, an edge hears the earlier ones as they now stand. So then one
  // worker takes them all.
  DEVICE void hear_partners(int side) const {
    const int end = args.is_serial && worker > 0 ? 0 : args.first_link[side + 1];
#pragma unroll 1
    for (int link = args.first_link[side] + worker; link < end;
         link += args.is_serial ? 1 : kWorkers) {
      int least = weights_of(link).alone, others = 2 * rules::kMostEdgeBelief, likeliest = -1;
      const int first = args.partner_starts[link], last = args.partner_starts[link + 1];
#pragma unroll 4
      for (int at = first; at < last; at++) {
        const PartnerRow partner = reinterpret_cast<const PartnerRow*>(args.partners)[at];
        const Told from = told()[place_of(partner.link)];
        const int weight =
            (from.likeliest == partner.back ? from.to_it : from.to_all) + partner.weight;
        if (weight < least) likeliest = at - first;
        others = either(others, max(least, weight));
        least = min(least, weight);
      }
      told()[place_of(link)].likeliest = short(likeliest);
      told()[place_of(link)].without_it = short(others);
      heard()[place_of(link)].prior = short(either(others, least));
    }
    __syncwarp();
  }

  template <class Visit>
  DEVICE void for_each_shortened(bool wants, Visit visit) const {
    for_each_share(0, wants ? num_links() : 0, [&](int link) {
      const Heard edge = heard()[place_of(link)];
      const int posterior =
          min(edge.prior + edge.from_low + edge.from_high, rules::kMostEdgeBelief);
      const int belief = (-either(0, -posterior) * rules::kPosteriorShare +
                          max(0, edge.prior) * rules::kPriorShare) >>
                         4;
      const int usual = weights_of(link).total;
      if (belief + rules::kLeastShortening >= usual) return;
      UpdateRow update = reinterpret_cast<const UpdateRow*>(args.link_updates)[link];
      const int length = rules::length_of_belief(belief, args.steps_per_unit);
      if (length >= update.length && usual <= usual_weights(link).total) return;
      update.length = length;
      visit(update, args.is_decoded[link]);
    });
  }

  // Returns the sum over the shot's workers, and leaves in `count` that over the earlier ones.
  DEVICE int share_out(int& count) const {
    int total = 0, before = 0;
    FOR_EACH (other, 0, kWorkers) {
      if (other == worker) before = total;
      total += __shfl_sync(kAllLanes, count, other * kBeliefShots + lane_id() % kBeliefShots);
    }
    return count = before, total;
  }

  DEVICE void list_shortened() const {
    int decoded = 0, other = 0;
    for_each_shortened(
        is_live, [&](UpdateRow, bool is_decoded) { decoded += is_decoded, other += !is_decoded; });
    const int num_decoded = share_out(decoded), count = num_decoded + share_out(other);
    const bool leads = is_live && worker == 0;
    const unsigned room = unsigned(args.num_shots) * args.room_for_each + args.spare_room;
    const unsigned taken = leads ? atomicAdd(args.pool_used, unsigned(count)) : 0;
    const unsigned first = __shfl_sync(kAllLanes, taken, lane_id() % kBeliefShots);
    const bool fits = first <= room && unsigned(count) <= room - first;
    decoded += first, other += first + num_decoded;
    for_each_shortened(is_live && fits, [&](UpdateRow update, bool is_decoded) {
      reinterpret_cast<UpdateRow*>(args.believed)[is_decoded ? decoded : other] = update;
      decoded += is_decoded, other += !is_decoded;
    });
    if (leads) {
      const BelievedSpan span{int(first), int(first + num_decoded), int(first + count), 0};
      reinterpret_cast<BelievedSpan*>(args.believed_spans)[shot] = fits ? span : BelievedSpan{};
      if (!fits) args.needs_host[shot] = 1;
    }
    pass_on(args, leads && !fits, int(shot));  // So that the next plan has more room.
  }
};

extern "C" __global__ void __launch_bounds__(kMostBlockThreads, 4)
    propagate_edge_beliefs(const EdgeBeliefArguments args) {
  const int end = min(int(*args.num_listed), args.first_ticket + args.most_tickets);
  for (int first;
       (first = args.first_ticket + take_tickets(args.tickets_taken, kBeliefShots)) < end;) {
    const int ticket = first + lane_id() % kBeliefShots;
    EdgeBeliefs{args, global_workspace(args), args.listed[min(ticket, end - 1)], ticket < end}
        .run();
  }
}
