"""PyMatching's spellings: those that we take, and the way forward from those that we do not."""

from __future__ import annotations

from collections.abc import Collection
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

_BUILD_A_MATRIX = (
    "Put the edges in a NetworkX graph and use from_networkx, or in a check matrix, a column for "
    "each, and use from_check_matrix."
)
_READ_THE_MATRICES = "A Decoder has check_matrix, faults_matrix and weights."

_ARGUMENTS = {
    "merge_strategy": 'Columns that are alike always merge as with merge_strategy="independent", '
    "and other parallel columns stay apart. Leave it out, or merge the columns yourself.",
    "num_neighbours": "It has no effect in PyMatching 2 either. Leave it out.",
    "precompute_shortest_paths": "It has no effect in PyMatching 2 either. Leave it out.",
    "min_num_fault_ids": "Only from_networkx takes it. Give faults_matrix that many rows.",
    **dict.fromkeys(("effort", "method"), "That is an option of CascadeDecoder."),
    **dict.fromkeys(
        ("error_rate", "error_channel", "channel_probs", "priors", "error_priors"),
        "With a check matrix, pass the chances of its columns as error_probabilities.",
    ),
    **dict.fromkeys(
        (
            *("max_iter", "bp_method", "ms_scaling_factor", "schedule", "osd_method", "osd_order"),
            *("lsd_method", "lsd_order", "bits_per_step", "serial_schedule_order"),
            *(
                "det_beam",
                "beam_climbing",
                "det_orders",
                "pqlimit",
                "det_penalty",
                "no_revisit_dets",
            ),
        ),
        "CascadeDecoder chooses that itself. Its effort, 0, 1 or 2, says how hard it tries.",
    ),
    "omp_thread_count": "Pass threads.",
    "input_vector_type": "It always takes syndromes. Leave it out.",
    "enable_correlations": "Pass correlated=True to the constructor.",
    "return_weight": "Decoder.decode takes return_weight, and decode_batch return_weights.",
    "return_weights": "Decoder.decode takes return_weight, and decode_batch return_weights.",
}

_MEMBERS = {
    **dict.fromkeys(
        (
            "add_edge",
            "add_boundary_edge",
            "set_boundary_nodes",
            "ensure_num_fault_ids",
            "from_retworkx",
            "from_rustworkx",
            "load_from_check_matrix",
            "load_from_networkx",
            "load_from_retworkx",
            "load_from_rustworkx",
        ),
        f"A decoder cannot be changed. {_BUILD_A_MATRIX}",
    ),
    **dict.fromkeys(
        (
            "boundary",
            "draw",
            "edges",
            "get_boundary_edge_data",
            "get_edge_data",
            "has_boundary_edge",
            "has_edge",
            "num_edges",
            "num_nodes",
            "to_networkx",
            "to_retworkx",
            "to_rustworkx",
        ),
        _READ_THE_MATRICES,
    ),
    **dict.fromkeys(
        ("decode_to_matched_dets_array", "decode_to_matched_dets_dict"),
        "Union-Find grows clusters, and pairs no events. Use decode_to_edges_array.",
    ),
    "update_channel_probs": "Pass each shot's weights, ln((1 - p) / p), as edge_weights.",
    "decode_to_errors": "Use decode_to_correction.",
    "compile_decoder": "A decoder is ready once it is built.",
    "add_noise": "Sample with Stim, or multiply the check matrix by random errors.",
}


def either(call: str, name: str, value: Any, keywords: dict[str, Any], *aliases: str) -> Any:
    """The argument, under our name or one of PyMatching's, which is taken out of `keywords`."""
    spelled = {alias: keywords.pop(alias) for alias in aliases if alias in keywords}
    given = {key: one for key, one in ({name: value} | spelled).items() if one is not None}
    if len(given) > 1:
        raise TypeError(f"{call} got both {' and '.join(given)}, which mean the same. Give one.")
    return next(iter(given.values()), None)


def refuse_unknown(call: str, keywords: Collection[str], known: Collection[str]) -> None:
    for name in keywords:
        if name in known:
            continue
        close = get_close_matches(name, list(known), n=1)
        way = f"Did you mean {close[0]}?" if close else f"It takes {', '.join(known)}."
        raise TypeError(f"{call} has no argument {name!r}. {_ARGUMENTS.get(name, way)}")


def refuse_graph(call: str, graph: Any) -> None:
    if graph is None:
        raise TypeError(
            f"{call} needs a check matrix, a stim.DetectorErrorModel or a stim.Circuit: edges "
            f"cannot be added later. {_BUILD_A_MATRIX}"
        )
    if type(graph).__module__.partition(".")[0] in ("rustworkx", "retworkx"):
        raise TypeError(f"{call} does not read a {type(graph).__name__}. {_BUILD_A_MATRIX}")


def missing_member(owner: str, name: str) -> AttributeError:
    return AttributeError(
        f"{owner!r} object has no attribute {name!r}. {_MEMBERS.get(name, '')}".strip()
    )


class NamesTheWayForward(type):
    """So that `Decoder.from_rustworkx` says what to use, as a decoder's own missing members do."""

    if not TYPE_CHECKING:

        def __getattr__(cls, name: str) -> Any:
            raise missing_member(cls.__name__, name)
