"""The steps of the cascade on a graph-like model."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.backends.cuda import sizing
from gpudecode.backends.cuda.plans.union_find import (
    add_passes,
    cascade_finish_step,
    evidence_for,
    step_to_host,
)
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step, Warps, laid_out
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
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.cascade import GraphCascade
from gpudecode.model.graph.decoding_graph import BOUNDARY
from gpudecode.model.graph.plan import GraphPlan

_DOUBTFUL_PRESSURE = 1.5  # The shots that pass a sieve are the busier ones.


def plan_graph_cascade(
    tables: DeviceTables, cascade: GraphCascade, request: Request, pressure: float
) -> list[Step]:
    """The device has no beliefs on a graph and no tiles, so the CPU takes shots that need them."""
    schedule, is_tiled = cascade.schedule, len(cascade.tiling.tiles) > 1
    is_correlated = "correction_words" in tables.common
    bounds = {1: schedule.plain_bound} if schedule.sifts_whole_shots else {}
    if is_correlated and not (is_tiled or schedule.skips_second_stage):
        bounds[2] = schedule.correlated_bound
    if not bounds:
        return [step_to_host(request)]
    steps: list[Step] = []
    listed = None
    for stage, bound in bounds.items():
        goes_on = stage < max(bounds) or schedule.most_passes > 0
        own = Request(gap="bounded" if goes_on or request.gap else None, bound_steps=bound)
        is_last = stage == max(bounds)
        goes_to_host = is_last and (is_tiled or schedule.belief_turns > 0)
        passes = tables.passes(own, correlates=stage == 2)
        busier = pressure * (_DOUBTFUL_PRESSURE if listed else 1)
        add_passes(steps, tables, passes, own, busier, listed, defers_failure=stage == 2)
        sieve = evidence_for(request) | {
            "decoded_mask": passes[-1].arguments["decoded_mask"],
            "stage": stage,
            "bound": bound,
            "doubt": schedule.doubt_bound if is_last and not is_tiled else bound,
            "goes_to_host": int(goes_to_host),
            "last_bound": schedule.correlated_bound,
            "compares": int(listed is not None),
            "earlier_flips": PerShot("earlier_flips", tables.flip_words),
        }
        doubtful = ShotList("doubtful", stage) if goes_on and not goes_to_host else None
        steps.append(Step("sift_shots", sieve, takes=listed, passes_on=doubtful))
        listed = doubtful
    if listed:
        steps.append(_ensemble_step(tables, cascade, listed, pressure))
    return [*steps, cascade_finish_step(tables, request, _native.FAR)]


def most_faults(cascade: GraphCascade, events: float) -> int:
    """In an explanation: several times what is usual, if their weights add up within an int."""
    heaviest = int(cascade.weights.max(initial=1))
    return min(int(4 * events) + 256, _native.FAR // heaviest)


def _ensemble_step(
    tables: DeviceTables, cascade: GraphCascade, takes: ShotList, pressure: float
) -> Step:
    graph, schedule = cascade.graph, cascade.schedule
    arguments = tables.kept(cascade, lambda: _ensemble_tables(tables, cascade))
    nodes, events = int(graph.decoded.sum()) + 1, pressure * expected_events(graph)
    most = most_faults(cascade, events)
    arrays = ensemble_arrays(cascade, nodes, most, "herald_mask" in arguments)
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
    cascade: GraphCascade, nodes: int, most: int, has_heralds: bool
) -> dict[str, int]:
    edges, detectors = len(cascade.graph.edges), cascade.graph.num_detectors + 1
    ints = {
        **dict.fromkeys(("lengths", "disturbed"), edges),
        **dict.fromkeys(("least_changed", "owners"), detectors),
        **dict.fromkeys(("is_heralded", "is_used"), words_for(edges)),
        **dict.fromkeys(("unsorted", "lifted", "base"), most),
        **dict.fromkeys(("savings", "taken", "pieces"), 2 * most),
        "counts": 4,
        "own_weights": len(cascade.weights) * has_heralds,
        "corrected": 2 * nodes,
        "kept": 4 * _native.MOST_CLASSES,
        "kept_faults": _native.MOST_CLASSES * most,
        "differences": 8 * most,
        "second_stage": cascade.graph.num_observables,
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
    row = np.repeat(np.arange(len(faults)), np.diff(detectors.indptr))
    padded = np.full((len(faults), 4), -1, np.int32)
    padded[row, np.arange(detectors.nnz) - detectors.indptr[row]] = detectors.indices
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
        "observed_mask": to_words(decoded.decoded),
        "fault_weights": cascade.weights,
        "fault_detectors": padded,
        "fault_flips": rows_to_words(flips, tables.flip_words),
        "fault_classes": classes_of(flips),
        "unseen_margins": unseen,
    }
