#pragma once

#include "arc_shot.cuh"
#include "cascade/stage_arguments.cuh"

// The lengths of one pass of the ensemble, as in the CPU's ensemble.h.
struct DisturbedLengths : EnsembleScratch {
  SCRATCH(int, lengths)        // By edge. kFar unless it is disturbed.
  SCRATCH(int, least_changed)  // By node: the shortest of its disturbed edges.
  SCRATCH(int, disturbed)
  SCRATCH(int, own_lengths)  // By edge, with this shot's priors and heralds.

  DEVICE void clear() const {
    FOR_LANES (edge, 0, args.num_edges) {
      lengths()[edge] = kFar;
      if (has_own_weights()) own_lengths()[edge] = args.edge_lengths[edge];
    }
    FOR_LANES (node, 0, args.num_detectors + 1) least_changed()[node] = kFar;
    FOR_LANES (fault, 0, has_own_weights() ? args.num_faults : 0) {
      own_weights()[fault] = args.fault_weights[fault];
    }
    put(counts()[kNumDisturbed], 0);
  }

  // Before a shot's first pass.
  DEVICE void hear_own_weights(long long number) const {
    for_each_prior(number, [&](int at, const UpdateRow& prior) {
      own_lengths()[prior.edge] = prior.length;
      own_weights()[args.fault_of_edge[prior.edge]] = args.weights_alone[at];
    });
    __syncwarp();
    for_each_herald_update(number, [&](const UpdateRow& update) {
      atomicMin(own_lengths() + update.edge, update.length);
      atomicMin(own_weights() + args.fault_of_edge[update.edge], update.length);
    });
    __syncwarp();
  }

  // After its last.
  DEVICE void forget_own_weights(long long number) const {
    const auto forget = [&](const UpdateRow& update) {
      const int fault = args.fault_of_edge[update.edge];
      atomicExch(own_lengths() + update.edge, args.edge_lengths[update.edge]);
      atomicExch(own_weights() + fault, args.fault_weights[fault]);
    };
    __syncwarp();
    for_each_prior(number, [&](int, const UpdateRow& prior) { forget(prior); });
    for_each_herald_update(number, forget);
    __syncwarp();
  }

  // A pass takes its lengths from the latest corrections, or half the time from beliefs.
  DEVICE void set(long long number, int side, int pass, int* queue) const {
    FOR_LANES (at, 0, counts()[kNumDisturbed]) {
      const EdgeRow ends = edge_at(args, disturbed()[at]);
      lengths()[disturbed()[at]] = kFar;
      atomicMax(least_changed() + ends.low, kFar);
      atomicMax(least_changed() + ends.high, kFar);
    }
    put(counts()[kNumDisturbed], 0);
    const auto take = [&](const UpdateRow& update) {
      if (args.edge_sides[update.edge] == side) disturb(update.edge, update.length);
    };
    BitDealer dealer{args.events + number * args.words_per_shot,
                     args.side_masks + side * args.words_per_shot, args.words_per_shot, queue};
    for (int node, count; (count = dealer.deal(node));) {
      FOR_EACH (arc, args.first_arc[node], lane_id() < count ? args.first_arc[node + 1] : 0) {
        disturb(arc_at(args, arc).edge, kFar);
      }
    }
    for_each_prior(number, [&](int, const UpdateRow& prior) { take(prior); });
    for_each_herald_update(number, take);
    if (args.believed && pass % 4 < 2) {
      const BelievedSpan span = reinterpret_cast<const BelievedSpan*>(args.believed_spans)[number];
      FOR_LANES (at, span.first, span.end) {
        const UpdateRow update = reinterpret_cast<const UpdateRow*>(args.believed)[at];
        take({at < span.middle ? args.own_edge[update.edge] : update.edge, update.length});
      }
      __syncwarp();
    } else {
      const bool has_priors =
          args.overrides && args.override_starts[number] < args.override_starts[number + 1];
      for_each_corrected([&](int edge) {
        const int usual = args.edge_lengths[edge];
        if (own_length(edge) < (has_priors ? rules::explained_below(usual) : usual)) return;
        FOR_EACH (at, args.partner_starts[edge], args.partner_starts[edge + 1]) {
          take(reinterpret_cast<const UpdateRow*>(args.partner_updates)[at]);
        }
      });
    }
    FOR_LANES (at, 0, counts()[kNumDisturbed]) {
      const int edge = disturbed()[at];
      const int length = lengths()[edge] =
          max(2, lengths()[edge] + rules::noise_of(edge, pass, args.noise));
      if (edge < args.num_boundary_edges) continue;
      atomicMin(least_changed() + edge_at(args, edge).low, length);
      atomicMin(least_changed() + edge_at(args, edge).high, length);
    }
    __syncwarp();
  }

 private:
  DEVICE int own_length(int edge) const {
    return has_own_weights() ? own_lengths()[edge] : args.edge_lengths[edge];
  }

  DEVICE void disturb(int edge, int updated) const {
    const int own = own_length(edge);
    const int length = args.barred && own >= args.barred ? own : min(own, updated);
    if (atomicMin(lengths() + edge, length) == kFar) {
      disturbed()[atomicAdd(counts() + kNumDisturbed, 1)] = edge;
    }
  }

  template <class Visit>
  DEVICE void for_each_prior(long long number, Visit visit) const {
    if (!args.overrides) return;
    FOR_LANES (at, args.override_starts[number], args.override_starts[number + 1]) {
      visit(at, reinterpret_cast<const UpdateRow*>(args.overrides)[at]);
    }
  }

  template <class Visit>
  DEVICE void for_each_herald_update(long long number, Visit visit) const {
    const unsigned* events = args.events + number * args.words_per_shot;
    FOR_LANES (word, 0, args.herald_mask ? args.words_per_shot : 0) {
      FOR_BITS (fired, events[word] & args.herald_mask[word]) {
        const int* starts = args.herald_starts + 32 * word + lowest_bit(fired);
        FOR_EACH (at, starts[0], starts[1]) {
          visit(reinterpret_cast<const UpdateRow*>(args.herald_updates)[at]);
        }
      }
    }
  }
};

struct DisturbedShot : ArcShot<unsigned, DisturbedShot> {
  const DisturbedLengths own;

  DEVICE DisturbedShot(const EnsembleScratch& scratch)
      : ArcShot(scratch.args, scratch.memory), own{scratch} {}

  DEVICE int length_of(int edge, int usual) const {
    const int length = own.lengths()[edge];
    return length < kFar ? length : usual;
  }
  DEVICE int least_changed_at(int node) const { return own.least_changed()[node]; }
};
