// Effort by place, as in the CPU's tiled_shots.h. A warp takes a shot, whose correction is a row of
// bits. The stages run between cut_tile and merge_tile.

#include "bit_rows.cuh"
#include "cascade/stage_arguments.cuh"

DEVICE void start_tiles(const TileArguments& args, long long shot) {
  int count = 0;
  FOR_LANES (word, 0, args.words_per_shot) {
    count += __popc(args.events[shot * args.words_per_shot + word] & args.decoded_mask[word]);
  }
  count = warp_sum(count);
  FOR_LANES (k, 0, args.num_gaps) args.gap_steps[shot * args.num_gaps + k] = kFar;
  if (lane_id() > 0) return;
  args.evidence[2 * shot] = rules::kEasy, args.evidence[2 * shot + 1] = count;
  if (args.stages) args.stages[shot] = 1;
}

// A case's events are those of the correction's edges that lie in the tile.
extern "C" __global__ void cut_tile(const TileArguments args) {
  for_each_in_turn(args, [&](long long shot) {
    if (args.is_first_tile) start_tiles(args, shot);
    const unsigned* correction = args.whole_corrections + shot * args.edge_words;
    unsigned* events = args.case_events + shot * args.words_per_shot;
    FOR_LANES (word, 0, args.words_per_shot) events[word] = 0;
    __syncwarp();
    FOR_LANES (at, 0, args.needs_host[shot] ? 0 : args.num_tile_edges) {
      if (!bit_at(correction, args.tile_edges[at])) continue;
      const EdgeRow ends = reinterpret_cast<const EdgeRow*>(args.edges)[args.tile_edges[at]];
      if (ends.low != args.num_detectors) toggle_bit(events, ends.low);
      toggle_bit(events, ends.high);
    }
  });
}

// For the cases that were in doubt.
extern "C" __global__ void merge_tile(const TileArguments args) {
  for_each_in_turn(args, [&](long long shot) {
    if (args.needs_host[shot]) return;
    unsigned* correction = args.whole_corrections + shot * args.edge_words;
    FOR_LANES (at, 0, args.num_tile_edges) {
      const int edge = args.tile_edges[at];
      if (args.decoded_edge[edge] >= 0) atomicAnd(correction + edge / 32, ~(1u << edge % 32));
    }
    __syncwarp();
    FOR_LANES (word, 0, args.correction_words) {
      FOR_BITS (left, args.case_corrections[shot * args.correction_words + word]) {
        toggle_bit(correction, args.own_edge[32 * word + lowest_bit(left)]);
      }
    }
    FOR_LANES (k, 0, args.num_gaps) {
      int& gap = args.gap_steps[shot * args.num_gaps + k];
      gap = min(gap, args.case_gaps[shot * args.num_gaps + k]);
    }
    if (lane_id() > 0) return;
    args.evidence[2 * shot] = max(args.evidence[2 * shot], args.case_evidence[2 * shot]);
    if (args.stages) args.stages[shot] = max(args.stages[shot], args.case_stages[shot]);
  });
}

extern "C" __global__ void end_tiles(const TileArguments args) {
  for_each_in_turn(args, [&](long long shot) {
    if (args.needs_host[shot]) return;
    FOR_EACH (flip_word, 0, args.flip_words) {
      unsigned flips = 0;
      FOR_LANES (word, 0, args.edge_words) {
        FOR_BITS (left, args.whole_corrections[shot * args.edge_words + word]) {
          flips ^=
              args.flips_of_edge[(32ll * word + lowest_bit(left)) * args.flip_words + flip_word];
        }
      }
      put(args.flips[shot * args.flip_words + flip_word], warp_xor(flips));
    }
    if (lane_id() == 0 && args.evidence[2 * shot] == rules::kEasy) args.evidence[2 * shot + 1] = 0;
  });
}
