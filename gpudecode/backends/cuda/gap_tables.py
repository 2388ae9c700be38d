"""A gap plan, laid out as the kernels read it."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.backends.protocol import Request
from gpudecode.graph.decoding_graph import BOUNDARY, DecodingGraph

# A pass has a lane for each terminal.
MAX_TERMINALS = 32


def gaps_need_host(plan: _native.GapPlan | None) -> bool:
    """The kernels search between boundaries only, and between a limited number of them."""
    return plan is not None and any(
        question.asks_loop or question.num_boundaries > MAX_TERMINALS or not question.num_potentials
        for question in _questions(plan)
    )


def question_tables(plan: _native.GapPlan, graph: DecodingGraph) -> list[dict[str, Any]]:
    """For each pass. A plan has one question, or has two boundaries in each."""
    questions, groups, first_answer = _questions(plan), [], 0
    for first in range(0, max(1, len(questions)), MAX_TERMINALS // 2):
        group = _group_tables(questions[first : first + MAX_TERMINALS // 2], first_answer, graph)
        groups.append(group | {"bare": plan.bare(), "boundary_distance": plan.boundary_distance()})
        first_answer = group["end_answer"]
    return groups


def gap_limit(request: Request) -> int:
    return _native.FAR if request.gap == "cluster" else min(request.bound_steps + 1, _native.FAR)


def gap_arguments(plan: _native.GapPlan, group: dict[str, Any], request: Request) -> dict[str, Any]:
    limit, extra_reach = gap_limit(request), min(request.bound_steps, _native.FAR - 1) // 2 + 1
    least = int(plan.bare()[group["first_answer"] : group["end_answer"]].min(initial=_native.FAR))
    shift = max(0, least.bit_length() - 6)
    needed = ((limit - 1) >> shift) + 1
    if needed > least >> shift or not group["is_two_sided"]:
        needed = -1
    return {
        "gap": request.gap_code,
        "limit": limit,
        # With the shortest edge as the width, only edges that growth has shortened are light. A
        # search that is no deeper than two such buckets is quicker with one.
        "bucket_width": limit if limit <= 2 * group["shortest_edge"] else group["shortest_edge"],
        "extra_reach": extra_reach,
        "nodes_near_boundary": int((plan.boundary_distance() < extra_reach).sum()),
        "slab_shift": shift,
        "slabs_needed": 0 if least == _native.FAR else needed,
        "all_slabs": np.uint64((1 << (least >> shift)) - 1),
    }


def _questions(plan: _native.GapPlan) -> list[_native.Question]:
    return [plan.question(at) for at in range(plan.num_questions)]


def _group_tables(
    questions: list[_native.Question], first_answer: int, graph: DecodingGraph
) -> dict[str, Any]:
    starts = [0, *itertools.accumulate(question.num_boundaries for question in questions)]
    potentials = np.empty((graph.num_detectors, starts[-1]), dtype=np.int32)
    answer_of = np.full((starts[-1], starts[-1]), -1, dtype=np.int32)
    edge_terminals = np.zeros((graph.edges[:, 0] == BOUNDARY).sum(), np.uint32)
    answers = itertools.count(first_answer)
    for question, (first, end) in zip(questions, itertools.pairwise(starts), strict=True):
        potentials[:, first:end] = question.potentials().reshape(len(potentials), end - first)
        for a, b in itertools.combinations(range(first, end), 2):
            answer_of[a, b] = answer_of[b, a] = next(answers)
        for boundary in range(end - first):
            edge_terminals[question.boundary_of_edge() == boundary] |= 1 << first + boundary
    is_two_sided = all(question.num_boundaries == 2 for question in questions)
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
        "answer_of": answer_of,
        "edge_terminals": edge_terminals,
        "first_answer": first_answer,
        "end_answer": next(answers),
    }
