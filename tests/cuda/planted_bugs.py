"""Bugs to plant in the kernels, by the kernel or the header whose work they spoil.

Each is a file, what comes before an expression, the expression, what replaces it, and a case of
the self-test that catches it.
"""

SYNC, NOTHING = "__syncwarp()", "void()"
IN_GLOBAL = "for_each_queued(args, [&](int number) { decode_shot<kHasLoops>(shot, "
# fmt: off
BUGS = {
    "pack_shots": [
        ("pack.cu", "word |= unsigned(value) << ", "8 * byte", "8 * (3 - byte)", "the cascade"),
        ("pack.cu", "value = read(kWarpLanes * at + ", "lane_id()", "lane_id() ^ 1", "the cascade"),
    ],
    "flip_events": [
        ("pack.cu", "FOR_LANES (at, 0, ", "args.flip_words", "0", "heralds"),
        ("pack.cu", "for (int item = ", "starts[0]", "starts[0] + 1", "the cascade with heralds"),
        ("pack.cu", "args.flipped_detectors[at];\n    }\n    ", SYNC, NOTHING, "heralds"),
    ],
    "settle_shots": [
        ("settle.cu", "any |= events[at] & ", "args.herald_mask[at]", "0u", "heralds"),
        ("settle.cu", "if (!is_open || ", "!lower_bound.rules_out_gaps(args)", "false", "d=3"),
    ],
    "decode_fixed": [
        ("decode.cu", "unsigned flips = ", "shot.flips", "0u", "d=3"),
        ("decode.cu", "const int rounds = max(growth.now, ", "warp_max(shot.rounds)", "0", "d=3"),
        ("decode.cu", "FOR_LANES (at, 0, correction ? ", "args.correction_words", "0",
         "the cascade"),
    ],
    "decode_changing": [
        ("changing_shot.cuh", "const int at = ", "args.is_first_pass", "0",
         "the cascade with heralds"),
        ("changing_shot.cuh", "if (own.length >= ", "args.barred", "kFar",
         "the cascade with priors"),
        ("changing_shot.cuh", "update(args.believed, span.first + lane_id(), ", "span.middle",
         "span.middle - 1", "the cascade"),
        ("changing_shot.cuh", "num_changed = 0;\n    ", SYNC, NOTHING, "the cascade"),
    ],
    "decode_in_global_memory": [
        ("decode.cu", IN_GLOBAL, "number", "kHasLoops ? number : number & ~1", "d=11"),
        ("decode.cu", IN_GLOBAL, "number", "kHasLoops ? number : max(number, 1)", "d=11"),
    ],
    "decode_loops": [
        ("gaps/loop_search.cuh", "const bool improves = through < ", "(reach + 1) / 2",
         "reach / 4", "a ring of 6"),
        ("gaps/loop_search.cuh", "best = is_short && ", "!shot.any_longer", "true", "the ensemble"),
        ("gaps/loop_search.cuh", "through) > through;\n    ", SYNC, NOTHING, "a ring of 6"),
    ],
    "decode_loops_in_global_memory": [
        ("decode.cu", IN_GLOBAL, "number", "kHasLoops ? number & ~1 : number", "a ring of 401"),
        ("decode.cu", IN_GLOBAL, "number", "kHasLoops ? max(number, 1) : number", "a ring of 401"),
    ],
    "finish_shots": [
        ("finish.cu", "const unsigned flips = args.flips[word] ^ ", "assumed", "0u",
         "the cascade with heralds"),
        ("finish.cu", "if (found < args.limit) nearest = ", "min(nearest, found)", "nearest",
         "patches"),
    ],
    "gather_host_shots": [
        ("finish.cu", "args.shots, ", "args.host_shot_numbers[place]", "int(place)", "d=3"),
        ("finish.cu", "copy_row(args.host_shots, ", "place", "place / 2", "d=3"),
    ],
    "insert_host_results": [
        ("finish.cu", "const int shot = ", "args.host_shot_numbers[place]", "int(place)", "d=3"),
        ("finish.cu", "args.host_stats, place, ", "kNumStats", "Stat(kNumStats - 1)", "d=3"),
    ],
    "sample_shots": [
        ("sample.cu", "for (int column = 0; column < ", "4", "3", "d=3"),
        ("sample.cu", "const bool is_discarded = ", "votes(fired)", "fired & 1", "d=3"),
    ],
    "count_shots": [
        ("sample.cu", "int(smallest + ", "0.5", "0.0", "d=3"),
        ("sample.cu", "!(args.is_discarded && ", "args.is_discarded[shot]", "0", "d=3"),
    ],
    "sift_shots": [
        ("cascade/sift.cu", "is_in_doubt |= ", "joint <= args.belief_bound",
         "joint < args.belief_bound", "the cascade"),
        ("cascade/sift.cu", "is_in_doubt |= gap_within(k, ", "args.doubt_bound",
         "args.doubt_bound - 2", "the cascade with ties"),
        ("cascade/sift.cu", "flipped) &\n                      ", "args.decoded_mask[word]", "~0u",
         "quiet shots"),
        ("cascade/sift.cu", "earlier_gaps[k] = ", "rules::lean_of(joint)", "joint", "the cascade"),
    ],
    "cut_tile": [
        ("cascade/tiles.cu", "events[word] = 0;\n    ", SYNC, NOTHING, "tiles"),
        ("cascade/tiles.cu", "args.needs_host[shot] ? 0 : ", "args.num_tile_edges",
         "args.num_tile_edges * 7 / 8", "tiles"),
    ],
    "merge_tile": [
        ("cascade/tiles.cu", "if (", "args.decoded_edge[edge] >= 0", "true", "tiles"),
        ("cascade/tiles.cu", "gap = min(", "gap", "kFar", "tiles"),
        ("cascade/tiles.cu", "~(1u << edge % 32));\n    }\n    ", SYNC, NOTHING, "tiles"),
    ],
    "end_tiles": [
        ("cascade/tiles.cu", "FOR_LANES (word, 0, ", "args.edge_words", "args.edge_words - 1",
         "patches"),
        ("cascade/tiles.cu", "flip_word], ", "warp_xor(flips)", "flips", "tiles"),
    ],
    "propagate_edge_beliefs": [
        ("cascade/edge_beliefs.cu", "if (", "weight < least", "weight <= least",
         "busy shots"),
        ("cascade/edge_beliefs.cu", "args.detector_of_check[check])), least = ",
         "rules::kMostMessage", "100", "patches"),
        ("cascade/edge_beliefs.cu", "if (check >= 0) pass_check(check);\n      ", SYNC, NOTHING,
         "the cascade"),
        ("cascade/edge_beliefs.cu", "if (", "belief < weights.alone", "false",
         "the cascade with heralds"),
        ("cascade/edge_beliefs.cu", "short(belief_of(", "args.weights_alone[at]", "prior.length",
         "the cascade with priors"),
        ("cascade/edge_beliefs.cu", "if (belief + rules::kLeastShortening >= ", "usual",
         "usual + 1", "the cascade"),
    ],
    "run_ensemble": [
        ("cascade/ensemble.cu", "rules::gap_of_ensemble(", "margin", "margin * 3 / 4",
         "the cascade"),
        ("cascade/ensemble.cu", "", "shot.own.forget_own_weights(number)", NOTHING,
         "the cascade with heralds"),
        ("cascade/ensemble.cu", "chosen = ", "lightest >> found.best & 1", "0u",
         "tied classes"),
        ("cascade/ensemble.cu", "if (lane_id() == at) weight += ", "lean", "0", "the cascade"),
    ],
    "cascade/disturbed_shot.cuh": [
        ("cascade/disturbed_shot.cuh", "noise_of(edge, pass, ", "args.noise", "0", "the cascade"),
        ("cascade/disturbed_shot.cuh", "",
         "atomicMin(own_weights() + args.fault_of_edge[update.edge], update.length)", "0",
         "the cascade with heralds"),
        ("cascade/disturbed_shot.cuh", "const int length = args.barred && ", "own >= args.barred",
         "false", "the cascade with priors"),
        ("cascade/disturbed_shot.cuh", "args.weights_alone[at];\n    });\n    ", SYNC, NOTHING,
         "the cascade with priors"),
    ],
    "cascade/stage_arguments.cuh": [
        ("cascade/stage_arguments.cuh", "return has_own_weights() ? ", "own_weights()[fault]",
         "args.fault_weights[fault]", "the cascade with heralds"),
        ("cascade/stage_arguments.cuh", "FOR_LANES (at, 0, ", "both", "both - 1", "the cascade"),
    ],
    "cascade/lifting.cuh": [
        ("cascade/lifting.cuh", "if (", "cost >= 0", "cost >= -100", "the cascade"),
        ("cascade/lifting.cuh", "", "sort_keys(savings(), num_savings)", SYNC, "busy shots"),
        ("cascade/lifting.cuh", "if (num_savings > args.most_faults) return ", "clear()", NOTHING,
         "many partners"),
    ],
    "cascade/explanations.cuh": [
        ("cascade/explanations.cuh", "start.weight - gain + ", "max(piece.gain, -piece.gain)", "0",
         "the cascade"),
        ("cascade/explanations.cuh", "if (count == 0 || ", "weight < kept()[best].weight",
         "weight <= kept()[best].weight", "the cascade with ties"),
        ("cascade/explanations.cuh", "detector >= 0) owners()[detector] = ", "-1", "0",
         "busy shots"),
    ],
    "cascade/exact_search.cuh": [
        ("cascade/exact_search.cuh", "taken.keys[0] += ", "args.fault_weights[fault]", "1",
         "a weak ensemble"),
        ("cascade/exact_search.cuh", "if (rest.size > ",
         "rules::kWidestFault * (rules::kFewFaults - kCount)", "1", "a weak ensemble"),
    ],
    "cascade/lists.cuh": [
        ("cascade/lists.cuh", "keys[other] = first;\n      }\n      ", SYNC, NOTHING,
         "the cascade"),
        ("cascade/lists.cuh", "visit(at + rank - ", "2 * before", "before", "the cascade"),
    ],
    "propagate_beliefs": [
        ("hypergraph/solver.cu", "FOR_LANES (word, 0, args.is_first_tile ? ",
         "args.first_choice_words", "0", "hyperedges with priors"),
        ("hypergraph/solver.cu", "toggle_bit(choices, args.first_tile_column + ", "column", "0",
         "hyperedges with priors"),
    ],
    "search_clusters": [
        ("hypergraph/solver.cu", "rules::gap_of_search(margin, ", "violations", "0",
         "hyperedges with ties"),
        ("hypergraph/solver.cu", "weight + ", "args.column_weights[column]", "0", "hyperedges"),
        ("hypergraph/solver.cu", "beliefs.load(shot));\n    ", "beliefs.unload(shot)", NOTHING,
         "hyperedges with priors"),
        ("hypergraph/solver.cu",
         "min(searches ? margins()[k] : kFar, args.is_first_tile ? kFar : ", "gap", "kFar",
         "hyperedges with tiles"),
        ("arguments.cuh", "args.first_ticket >= ", "args.most_tickets",
         "args.most_tickets - bool(args.listed)", "the cascade"),
    ],
    "hypergraph/solver_arguments.cuh": [
        ("hypergraph/solver_arguments.cuh", "if (", "args.is_last_tile", "1",
         "hyperedges with tiles"),
        ("hypergraph/solver_arguments.cuh", "const unsigned from = ~0u << ",
         "max(0, low - 32 * word)", "0", "regions"),
    ],
    "hypergraph/beliefs.cuh": [
        ("hypergraph/beliefs.cuh", "const int message = ", "magnitude(heard) == least", "false",
         "hyperedges"),
        ("hypergraph/beliefs.cuh", "pass(events >> at);\n          ", SYNC, NOTHING, "hyperedges"),
        ("hypergraph/beliefs.cuh", "is_prior);\n      }\n      ", SYNC, NOTHING,
         "hyperedges with priors"),
        ("hypergraph/beliefs.cuh", "const int drawn = ((", "restart * rules::kRestartStride", "0",
         "hyperedges with ties"),
        ("hypergraph/beliefs.cuh", "after_a = min(a + message, ", "127", "126", "a wide check"),
        ("hypergraph/beliefs.cuh", "return max(-128, min(value, ", "127", "126", "a wide check"),
        ("hypergraph/beliefs.cuh", "FOR_EACH (is_choice, ", "!args.herald_mask", "true",
         "hyperedges with heralds"),
    ],
    "hypergraph/column_order.cuh": [
        ("hypergraph/column_order.cuh", "key = max(key - ", "2 * kEventPull", "0",
         "hyperedges with ties"),
        ("hypergraph/column_order.cuh", "FOR_LANES (key, 0, ", "kKeys", "0",
         "hyperedges with ties"),
    ],
    "hypergraph/elimination.cuh": [
        ("hypergraph/elimination.cuh", "const bool is_private = ", "votes(own)", "1u",
         "hyperedges"),
        ("hypergraph/elimination.cuh", "FOR_LANES (slot, 0, ", "num_slots", "num_slots - 1",
         "hyperedges with tiles"),
    ],
    "hypergraph/cycle_descent.cuh": [
        ("hypergraph/cycle_descent.cuh", "put(changes()[lost], ", "-weights()[column]", "0",
         "hyperedges with ties"),
        ("hypergraph/cycle_descent.cuh", "if (rival.logical_class && ", "rival.cost < least",
         "rival.cost <= least", "tied rivals"),
    ],
    "hypergraph/cluster_search.cuh": [
        ("hypergraph/cluster_search.cuh", "if (", "is_chosen", "false", "hyperedges"),
        ("hypergraph/cluster_search.cuh", "disbelief += max(", "0", "9", "hyperedges with ties"),
        ("hypergraph/cluster_search.cuh", "first += ", "kWarpLanes - 1", "kWarpLanes",
         "a wide error"),
    ],
}
# fmt: on
