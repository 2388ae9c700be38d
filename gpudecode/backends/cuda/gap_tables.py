"""A gap survey, laid out as the kernels read it."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph

# A pass has a lane for each terminal.
MAX_TERMINALS = 32


def lacks_potentials(survey: _native.Survey) -> bool:
    """Then a gap is found as the shortest loop, and not as a distance between boundaries."""
    return any(loops.in_bulk or not loops.num_potentials for loops in _loop_sets(survey))


def gaps_need_host(survey: _native.Survey | None, request: Request) -> bool:
    if survey is None or request.gap is None:
        return False
    if lacks_potentials(survey):
        return request.stats or request.pairs or request.gap not in ("cluster", "bounded")
    most = max((loops.num_boundaries for loops in _loop_sets(survey)), default=0)
    return not _native.GAPS[request.gap] or most > MAX_TERMINALS


def loop_groups(survey: _native.Survey, graph: DecodingGraph) -> list[dict[str, Any]]:
    """A pass for each word of observables."""
    shortest = int(graph.edges[:, 2].min(initial=_native.FAR))
    common = {"bare": survey.bare(), "shortest_edge": shortest, "is_two_sided": False}
    common["has_bulk_loops"] = int(lacks_potentials(survey))
    return [
        common | {"first_gap": first, "end_gap": min(first + 32, survey.num_gaps)}
        for first in range(0, survey.num_gaps, 32)
    ]


def terminal_groups(survey: _native.Survey, graph: DecodingGraph) -> list[dict[str, Any]]:
    """For each pass. A survey has one loop set, or has two boundaries in each."""
    loop_sets, groups, first_gap = _loop_sets(survey), [], 0
    for first in range(0, max(1, len(loop_sets)), MAX_TERMINALS // 2):
        group = _group_tables(loop_sets[first : first + MAX_TERMINALS // 2], first_gap, graph)
        groups.append(
            group | {"bare": survey.bare(), "boundary_distance": survey.boundary_distance()}
        )
        first_gap = group["end_gap"]
    return groups


def gap_limit(request: Request) -> int:
    return _native.FAR if request.gap == "cluster" else min(request.bound_steps + 1, _native.FAR)


def gap_arguments(
    survey: _native.Survey, group: dict[str, Any], request: Request
) -> dict[str, Any]:
    limit, extra_reach = gap_limit(request), min(request.bound_steps, _native.FAR - 1) // 2 + 1
    least = int(survey.bare()[group["first_gap"] : group["end_gap"]].min(initial=_native.FAR))
    shift = max(0, least.bit_length() - 6)
    needed = ((limit - 1) >> shift) + 1
    if needed > least >> shift or not group["is_two_sided"]:
        needed = -1
    distances = survey.boundary_distance()
    is_near = distances < min(limit + group["shortest_edge"], _native.FAR)
    return {
        "gap": request.gap_code,
        "limit": limit,
        # With the shortest edge as the width, only edges that growth has shortened are light. A
        # search that is no deeper than two such buckets is quicker with one.
        "bucket_width": limit if limit <= 2 * group["shortest_edge"] else group["shortest_edge"],
        "extra_reach": extra_reach,
        "nodes_near_boundary": int((distances < extra_reach).sum()),
        "share_near_start": float(is_near.sum() / max(1, 2 * (distances < _native.FAR).sum())),
        "layer_shift": shift,
        "layers_needed": 0 if least == _native.FAR else needed,
        "all_layers": np.uint64((1 << (least >> shift)) - 1),
    }


def _loop_sets(survey: _native.Survey) -> list[_native.LogicalLoops]:
    return [survey.loops(at) for at in range(survey.num_loop_sets)]


def _group_tables(
    loop_sets: list[_native.LogicalLoops], first_gap: int, graph: DecodingGraph
) -> dict[str, Any]:
    starts = [0, *itertools.accumulate(loops.num_boundaries for loops in loop_sets)]
    potentials = np.empty((graph.num_detectors, starts[-1]), dtype=np.int32)
    gap_of_pair = np.full((starts[-1], starts[-1]), -1, dtype=np.int32)
    edge_terminals = np.zeros((graph.edges[:, 0] == BOUNDARY).sum(), np.uint32)
    answers = itertools.count(first_gap)
    for loops, (first, end) in zip(loop_sets, itertools.pairwise(starts), strict=True):
        potentials[:, first:end] = loops.potentials().reshape(len(potentials), end - first)
        for a, b in itertools.combinations(range(first, end), 2):
            gap_of_pair[a, b] = gap_of_pair[b, a] = next(answers)
        for boundary in range(end - first):
            edge_terminals[loops.boundary_of_edge() == boundary] |= 1 << first + boundary
    is_two_sided = all(loops.num_boundaries == 2 for loops in loop_sets)
    from_starts = potentials[:, :: 2 if is_two_sided else 1].min(axis=1, initial=_native.FAR)
    edge_potentials = np.append(from_starts, np.int32(_native.FAR))[graph.edges[:, :2]].min(axis=1)
    edge_potentials[: len(edge_terminals)] *= (
        edge_terminals & (0x55555555 if is_two_sided else 0xFFFFFFFF) == 0
    )
    return {
        "shortest_edge": int(graph.edges[:, 2].min(initial=_native.FAR)),
        "edge_potentials": edge_potentials,
        "num_terminals": starts[-1],
        "is_two_sided": is_two_sided,
        "potentials": potentials,
        "sorted_potentials": np.sort(potentials[:, : starts[-1] : 2].T, axis=1),
        "gap_of_pair": gap_of_pair,
        "edge_terminals": edge_terminals,
        "first_gap": first_gap,
        "end_gap": next(answers),
    }
