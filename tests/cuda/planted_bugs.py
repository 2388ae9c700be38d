"""Bugs to plant in the kernels. Each is by the kernel or the header whose work it spoils."""

from typing import NamedTuple

SYNC, NOTHING = "__syncwarp()", "void()"


class Bug(NamedTuple):
    """An expression, which follows `before` in the file, and what replaces it."""

    file: str
    before: str
    right: str
    wrong: str


def in_file(file, *bugs):
    return [Bug(file, *bug) for bug in bugs]


IN_GLOBAL = "for_each_queued(args, [&](int number) { decode_shot<kHasLoops>(shot, ", "number"
GLOBAL_MEMORY = "ChangingShot<unsigned> shot(args, ", "global_workspace(args)"
BUGS = {
    "pack_shots": in_file(
        "pack.cu",
        ("word |= unsigned(value) << ", "8 * byte", "8 * (3 - byte)"),
        ("value = read(kWarpLanes * at + ", "lane_id()", "lane_id() ^ 1"),
    ),
    "flip_events": in_file(
        "pack.cu",
        ("FOR_LANES (at, 0, ", "args.flip_words", "0"),
        ("for (int item = ", "starts[0]", "starts[0] + 1"),
        ("args.flipped_detectors[at];\n    }\n    ", SYNC, NOTHING),
    ),
    "settle_shots": in_file(
        "settle.cu",
        ("any |= events[at] & ", "args.herald_mask[at]", "0u"),
        ("if (!is_open || ", "!lower_bound.rules_out_gaps(args)", "false"),
    ),
    "decode_fixed": in_file(
        "decode.cu",
        ("unsigned flips = ", "shot.flips", "0u"),
        ("const int rounds = max(growth.now, ", "warp_max(shot.rounds)", "0"),
        ("FOR_LANES (at, 0, correction ? ", "args.correction_words", "0"),
    ),
    "decode_changing": in_file(
        "changing_shot.cuh",
        ("const int at = ", "args.is_first_pass", "0"),
        ("if (own.length >= ", "args.barred", "kFar"),
        ("update(args.believed, span.first + lane_id(), ", "span.middle", "span.middle - 1"),
        ("num_changed = 0;\n    ", SYNC, NOTHING),
    ),
    "decode_in_global_memory": in_file(
        "decode.cu",
        (*IN_GLOBAL, "kHasLoops ? number : number & ~1"),
        (*GLOBAL_MEMORY, "kHasLoops ? global_workspace(args) : args.global_workspaces"),
    ),
    "decode_loops": in_file(
        "gaps/loop_search.cuh",
        ("const bool improves = through < ", "(reach + 1) / 2", "reach / 4"),
        ("best = is_short && ", "!shot.any_longer", "true"),
        ("through) > through;\n    ", SYNC, NOTHING),
    ),
    "decode_loops_in_global_memory": in_file(
        "decode.cu",
        (*IN_GLOBAL, "kHasLoops ? number & ~1 : number"),
        (*GLOBAL_MEMORY, "kHasLoops ? args.global_workspaces : global_workspace(args)"),
    ),
    "finish_shots": in_file(
        "finish.cu",
        ("const unsigned flips = args.flips[word] ^ ", "assumed", "0u"),
        ("if (found < args.limit) nearest = ", "min(nearest, found)", "found"),
    ),
    "gather_host_shots": in_file(
        "finish.cu",
        ("args.shots, ", "args.host_shot_numbers[place]", "int(place)"),
        ("copy_row(args.host_shots, ", "place", "place / 2"),
    ),
    "insert_host_results": in_file(
        "finish.cu",
        ("const int shot = ", "args.host_shot_numbers[place]", "int(place)"),
        ("args.host_stats, place, ", "kNumStats", "Stat(kNumStats - 1)"),
    ),
    "sample_shots": in_file(
        "sample.cu",
        ("for (int column = 0; column < ", "4", "3"),
        ("const bool is_discarded = ", "votes(fired)", "fired & 1"),
    ),
    "count_shots": in_file(
        "sample.cu",
        ("int(smallest + ", "0.5", "0.0"),
        ("!(args.is_discarded && ", "args.is_discarded[shot]", "0"),
    ),
    "sift_shots": in_file(
        "cascade/sift.cu",
        ("is_in_doubt |= ", "joint <= args.belief_bound", "joint < args.belief_bound"),
        ("is_in_doubt |= gap_within(k, ", "args.doubt_bound", "args.doubt_bound - 2"),
        ("flipped) &\n                      ", "args.decoded_mask[word]", "~0u"),
        ("earlier_gaps[k] = ", "rules::lean_of(joint)", "joint"),
    ),
    "cut_tile": in_file(
        "cascade/tiles.cu",
        ("events[word] = 0;\n    ", SYNC, NOTHING),
        ("args.needs_host[shot] ? 0 : ", "args.num_tile_edges", "args.num_tile_edges * 7 / 8"),
    ),
    "merge_tile": in_file(
        "cascade/tiles.cu",
        ("if (", "args.decoded_edge[edge] >= 0", "true"),
        ("gap = min(", "gap", "kFar"),
        ("~(1u << edge % 32));\n    }\n    ", SYNC, NOTHING),
    ),
    "end_tiles": in_file(
        "cascade/tiles.cu",
        ("FOR_LANES (word, 0, ", "args.edge_words", "args.edge_words - 1"),
        ("flip_word], ", "warp_xor(flips)", "flips"),
    ),
    "propagate_edge_beliefs": in_file(
        "cascade/edge_beliefs.cu",
        ("if (", "weight < least", "weight <= least"),
        ("args.detector_of_check[check])), least = ", "rules::kMostMessage", "1000"),
        ("if (check >= 0) pass_check(check);\n      ", SYNC, NOTHING),
        ("if (", "belief < weights.alone", "false"),
        ("short(belief_of(", "args.weights_alone[at]", "prior.length"),
        ("if (belief + rules::kLeastShortening >= ", "usual", "usual + 1"),
    ),
    "run_ensemble": in_file(
        "cascade/ensemble.cu",
        ("rules::gap_of_ensemble(", "margin", "margin * 3 / 4"),
        ("", "shot.own.forget_own_weights(number)", NOTHING),
        ("chosen = ", "lightest >> found.best & 1", "0u"),
        ("if (lane_id() == at) weight += ", "lean", "0"),
    ),
    "cascade/disturbed_shot.cuh": in_file(
        "cascade/disturbed_shot.cuh",
        ("noise_of(edge, pass, ", "args.noise", "0"),
        ("", "atomicMin(own_weights() + args.fault_of_edge[update.edge], update.length)", "0"),
        ("const int length = args.barred && ", "own >= args.barred", "false"),
        ("args.weights_alone[at];\n    });\n    ", SYNC, NOTHING),
    ),
    "cascade/stage_arguments.cuh": in_file(
        "cascade/stage_arguments.cuh",
        ("return has_own_weights() ? ", "own_weights()[fault]", "args.fault_weights[fault]"),
        ("FOR_LANES (at, 0, ", "both", "both - 1"),
    ),
    "cascade/lifting.cuh": in_file(
        "cascade/lifting.cuh",
        ("if (", "cost >= 0", "cost >= -100"),
        ("", "sort_keys(savings(), num_savings)", SYNC),
        ("if (num_savings > args.most_faults) return ", "clear()", NOTHING),
    ),
    "cascade/explanations.cuh": in_file(
        "cascade/explanations.cuh",
        ("start.weight - gain + ", "max(piece.gain, -piece.gain)", "0"),
        ("if (count == 0 || ", "weight < kept()[best].weight", "weight <= kept()[best].weight"),
        ("detector >= 0) owners()[detector] = ", "-1", "0"),
    ),
    "cascade/exact_search.cuh": in_file(
        "cascade/exact_search.cuh",
        ("taken.keys[0] += ", "args.fault_weights[fault]", "1"),
        ("if (rest.size > ", "rules::kWidestFault * (rules::kFewFaults - kCount)", "1"),
    ),
    "cascade/lists.cuh": in_file(
        "cascade/lists.cuh",
        ("keys[other] = first;\n      }\n      ", SYNC, NOTHING),
        ("visit(at + rank - ", "2 * before", "before"),
    ),
    "propagate_beliefs": in_file(
        "hypergraph/solver.cu",
        ("FOR_LANES (word, 0, args.is_first_tile ? ", "args.first_choice_words", "0"),
        ("break;\n    }\n    ", "beliefs.unload(shot)", NOTHING),
    ),
    "search_clusters": in_file(
        "hypergraph/solver.cu",
        ("rules::gap_of_search(margin, ", "violations", "0"),
        ("weight + ", "args.column_weights[column]", "0"),
        ("beliefs.load(shot));\n    ", "beliefs.unload(shot)", NOTHING),
        ("min(searches ? margins()[k] : kFar, args.is_first_tile ? kFar : ", "gap", "kFar"),
    )
    + in_file(
        "arguments.cuh",
        ("args.first_ticket >= ", "args.most_tickets", "args.most_tickets - bool(args.listed)"),
    ),
    "hypergraph/solver_arguments.cuh": in_file(
        "hypergraph/solver_arguments.cuh",
        ("if (", "args.is_last_tile", "1"),
        ("const unsigned from = ~0u << ", "max(0, low - 32 * word)", "0"),
    ),
    "hypergraph/beliefs.cuh": in_file(
        "hypergraph/beliefs.cuh",
        ("const int message = ", "magnitude(heard) == least", "false"),
        ("pass(events >> at);\n          ", SYNC, NOTHING),
        ("is_prior);\n      }\n      ", SYNC, NOTHING),
        ("const int drawn = ((", "restart * rules::kRestartStride", "0"),
        ("after_a = min(a + message, ", "127", "126"),
        ("return max(-128, min(value, ", "127", "126"),
        ("FOR_EACH (is_choice, ", "!args.herald_mask", "true"),
    ),
    "hypergraph/column_order.cuh": in_file(
        "hypergraph/column_order.cuh",
        ("key = max(key - ", "2 * kEventPull", "0"),
        ("FOR_LANES (key, 0, ", "kKeys", "0"),
    ),
    "hypergraph/elimination.cuh": in_file(
        "hypergraph/elimination.cuh",
        ("const bool is_private = ", "votes(own)", "1u"),
        ("FOR_LANES (slot, 0, ", "num_slots", "num_slots - 1"),
    ),
    "hypergraph/cycle_descent.cuh": in_file(
        "hypergraph/cycle_descent.cuh",
        ("put(changes()[lost], ", "-weights()[column]", "0"),
        ("if (rival.logical_class && ", "rival.cost < least", "rival.cost <= least"),
        ("is_cut = ", "column >= args.first_cut_column", "false"),
    ),
    "hypergraph/cluster_search.cuh": in_file(
        "hypergraph/cluster_search.cuh",
        ("if (", "is_chosen", "false"),
        ("disbelief += max(", "0", "9"),
        ("first += ", "kWarpLanes - 1", "kWarpLanes"),
    ),
}
