#pragma once

#include "arc_shot.cuh"
#include "cascade/stage_arguments.cuh"

// The lengths of one pass of the ensemble, as in the CPU's ensemble.h.
struct DisturbedLengths : EnsembleScratch {
  SCRATCH(int, lengths)        // By edge. kFar unless it is disturbed.
  SCRATCH(int, least_changed)  // By node: the shortest of its disturbed edges.
  SCRATCH(int, disturbed)
  SCRATCH(unsigned, is_heralded)  // A bit for each edge.

  DEVICE void clear() const {
    FOR_LANES (edge, 0, args.num_edges) lengths()[edge] = kFar;
    FOR_LANES (node, 0, args.num_detectors + 1) least_changed()[node] = kFar;
    FOR_LANES (fault, 0, args.herald_mask ? args.num_faults : 0) {
      own_weights()[fault] = args.fault_weights[fault];
    }
    put(counts()[kNumDisturbed], 0);
  }

  // Before a shot's first pass, and with `has_ended` after its last.
  DEVICE void hear_heralds(const unsigned* events, bool has_ended) const {
    if (!args.herald_mask) return;
    FOR_LANES (word, 0, (args.num_edges + 31) / 32) is_heralded()[word] = 0;
    __syncwarp();
    for_each_herald_update(events, [&](const UpdateRow& update) {
      const int fault = args.fault_of_edge[update.edge];
      if (has_ended) {
        atomicMax(own_weights() + fault, args.fault_weights[fault]);
        return;
      }
      atomicMin(own_weights() + fault, update.length);
      if (update.length < args.edge_lengths[update.edge]) {
        atomicOr(is_heralded() + update.edge / 32, 1u << update.edge % 32);
      }
    });
    __syncwarp();
  }

  DEVICE void set(const unsigned* events, int side, int pass, int* queue) const {
    FOR_LANES (at, 0, counts()[kNumDisturbed]) {
      const EdgeRow ends = edge_at(args, disturbed()[at]);
      lengths()[disturbed()[at]] = kFar;
      atomicMax(least_changed() + ends.low, kFar);
      atomicMax(least_changed() + ends.high, kFar);
    }
    put(counts()[kNumDisturbed], 0);
    const auto take = [&](const UpdateRow& update) {
      if (args.edge_sides[update.edge] != side) return;
      disturb(update.edge, min(update.length, args.edge_lengths[update.edge]));
    };
    BitDealer dealer{events, args.side_masks + side * args.words_per_shot, args.words_per_shot,
                     queue};
    for (int node, count; (count = dealer.deal(node));) {
      FOR_EACH (arc, args.first_arc[node], lane_id() < count ? args.first_arc[node + 1] : 0) {
        disturb(arc_at(args, arc).edge, arc_at(args, arc).length);
      }
    }
    for_each_herald_update(events, take);
    for_each_corrected([&](int edge) {
      if (args.herald_mask && bit_at(is_heralded(), edge)) return;
      FOR_EACH (at, args.partner_starts[edge], args.partner_starts[edge + 1]) {
        take(reinterpret_cast<const UpdateRow*>(args.partner_updates)[at]);
      }
    });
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
  DEVICE void disturb(int edge, int length) const {
    if (atomicMin(lengths() + edge, length) == kFar) {
      disturbed()[atomicAdd(counts() + kNumDisturbed, 1)] = edge;
    }
  }

  template <class Visit>
  DEVICE void for_each_herald_update(const unsigned* events, Visit visit) const {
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
