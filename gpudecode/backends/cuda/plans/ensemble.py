"""The step of the ensemble, which is the last of the cascade on a graph."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cuda import sizing
from gpudecode.backends.cuda.steps import ShotList, Step, Warps, laid_out
from gpudecode.backends.cuda.tables import (
    DeviceTables,
    classes_of,
    expected_events,
    graph_tables,
    herald_updates,
    partner_updates,
    rows_to_words,
    to_words,
    words_for,
)
from gpudecode.model.graph.cascade import GraphCascade
from gpudecode.model.graph.decoding_graph import BOUNDARY
from gpudecode.model.graph.plan import GraphPlan


def most_faults(cascade: GraphCascade, events: float) -> int:
    """In an explanation: several times what is usual, if their weights add up within an int."""
    heaviest = int(cascade.weights.max(initial=1))
    return min(int(4 * events) + 256, _native.FAR // heaviest)


def ensemble_tables(tables: DeviceTables, cascade: GraphCascade) -> dict[str, Any]:
    return tables.kept(cascade, lambda: _ensemble_tables(tables, cascade))


def ensemble_step(
    tables: DeviceTables,
    cascade: GraphCascade,
    takes: ShotList,
    pressure: float,
    more: dict[str, Any],
) -> Step:
    graph, schedule = cascade.graph, cascade.schedule
    arguments = ensemble_tables(tables, cascade) | more
    nodes, events = int(graph.decoded.sum()) + 1, pressure * expected_events(graph)
    most = most_faults(cascade, events)
    arrays = ensemble_arrays(
        cascade, nodes, most, "herald_mask" in arguments or "priors_for" in more
    )
    places = laid_out(arrays, start=sizing.workspace_bytes(nodes, 4, None))
    sizes = {"capacity": nodes, "most_faults": most, "peels": 1}
    slots = min(nodes, sizing.expected_slots(events, nodes) / (1 + cascade.sides.any()) + 16)
    cycles = (
        schedule.most_passes
        // 2
        * sizing.growth_cycles(slots, tables.words_per_shot, is_global=True)
    )
    warps = Warps(sizing.GLOBAL_WARPS, cycles, global_bytes=places["workspace_bytes"])
    return Step("run_ensemble", arguments | schedule._asdict() | places | sizes, warps, takes=takes)


def ensemble_arrays(
    cascade: GraphCascade, nodes: int, most: int, has_own_weights: bool
) -> dict[str, int]:
    edges, detectors = len(cascade.graph.edges), cascade.graph.num_detectors + 1
    ints = {
        **dict.fromkeys(("lengths", "disturbed"), edges),
        **dict.fromkeys(("least_changed", "owners"), detectors),
        "is_used": words_for(edges),
        **dict.fromkeys(("unsorted", "lifted", "base"), most),
        **dict.fromkeys(("savings", "taken", "pieces"), 2 * most),
        "counts": 4,
        "own_weights": len(cascade.weights) * has_own_weights,
        "own_lengths": edges * has_own_weights,
        "corrected": 2 * nodes,
        "kept": 4 * _native.MOST_CLASSES,
        "kept_faults": _native.MOST_CLASSES * most,
        "differences": 8 * most,
        "found_gaps": cascade.graph.num_observables,
    }
    return {name: 4 * count for name, count in ints.items()}


def _ensemble_tables(tables: DeviceTables, cascade: GraphCascade) -> dict[str, Any]:
    graph, faults, decoded = cascade.graph, cascade.faults, tables.cpu.graph_plan.graph
    found = graph_tables(graph, GraphPlan(graph).native().layout(False))
    found |= partner_updates(graph, cascade.partners)
    if reweighting := tables.cpu.graph_plan.reweighting:
        found |= herald_updates(graph, reweighting, cascade.herald_updates)
    detectors, flips = faults.detectors.sorted_indices(), faults.flips
    by_detector = detectors.T.tocsr()
    fault_edges = _padded(faults.stands_for.tocsr(), 2)
    own_edge, is_decoded = np.full(len(decoded.edges), -1, np.int32), cascade.decoded_edge >= 0
    own_edge[cascade.decoded_edge[is_decoded]] = np.flatnonzero(is_decoded)
    first = np.repeat(np.arange(len(graph.edges), dtype=np.int32), np.diff(cascade.pairs.starts))
    pairs = np.column_stack([first, cascade.pairs.items, 0 * first])
    unseen = np.full(graph.num_observables, _native.FAR, np.int32)
    for _, _, length, label in decoded.edges[decoded.edges[:, 1] == BOUNDARY]:
        np.minimum.at(unseen, list(decoded.labels[label]), length)
    return found | {
        "neighbor_blocks": None,
        "num_edges": len(graph.edges),
        "num_faults": len(faults),
        "has_two_sides": int(cascade.sides.any()),
        "side_masks": np.array([to_words(graph.decoded & (cascade.sides == k)) for k in (0, 1)]),
        "edge_sides": cascade.sides[graph.edges[:, 1]],
        "edge_flips": np.zeros(len(graph.edges), np.uint32),
        "fault_of_edge": faults.of_error.astype(np.int32),
        "pair_starts": cascade.pairs.starts,
        "pairs": pairs[np.lexsort(pairs.T[::-1])],
        "fault_starts": by_detector.indptr.astype(np.int32),
        "faults_of_detector": by_detector.indices.astype(np.int32),
        "fault_weights": cascade.weights,
        "fault_detectors": _padded(detectors, 4),
        "fault_edges": np.append(cascade.decoded_edge, -1)[fault_edges].astype(np.int32),
        "own_edge": own_edge,
        "fault_flips": rows_to_words(flips, tables.flip_words),
        "fault_classes": classes_of(flips),
        "unseen_margins": unseen,
    }


def _padded(rows: Any, width: int) -> NDArray[np.int32]:
    """The places of each sparse row's entries, and then -1."""
    row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    padded = np.full((rows.shape[0], width), -1, np.int32)
    padded[row, np.arange(rows.nnz) - rows.indptr[row]] = rows.indices
    return padded
