"""The steps of the cascade on a graph-like model. They follow the CPU's cascade_worker.cpp."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.backends.cuda.plans.ensemble import ensemble_tables
from gpudecode.backends.cuda.plans.graph_stages import Sieve, Stages
from gpudecode.backends.cuda.plans.union_find import EVIDENCE, add_passes, cascade_finish_step
from gpudecode.backends.cuda.steps import PerShot, ShotList, Step
from gpudecode.backends.cuda.tables import (
    DeviceTables,
    Pass,
    rows_to_words,
    words_for,
)
from gpudecode.backends.protocol import Request
from gpudecode.model.graph.cascade import GraphCascade
from gpudecode.model.graph.decoding_graph import BOUNDARY, flips_of_labels


def plan_graph_cascade(
    tables: DeviceTables, cascade: GraphCascade, request: Request, pressure: float
) -> list[Step]:
    stages = Stages(tables, cascade, request, pressure, [])
    if len(cascade.tiling.tiles) == 1:
        stages.add_all(None)
    else:
        listed = None
        if request.priors:  # Tiles start from the model's own lengths.
            stages.add_all(stages.sift(Sieve.WITH_PRIORS, None))
            listed = stages.sift(Sieve.WITHOUT_PRIORS, None)
        _add_tiles(replace(stages, request=replace(request, priors=None)), listed)
    return [*stages.steps, cascade_finish_step(tables, request, _native.FAR)]


def _add_tiles(stages: Stages, takes: ShotList | None) -> None:
    tables, cascade, steps = stages.tables, stages.cascade, stages.steps
    graph, own = cascade.graph, ensemble_tables(tables, cascade)
    if cascade.schedule.sifts_whole_shots:
        takes = stages.add_first(takes)
    words = words_for(len(graph.edges))
    whole = {"corrections": PerShot("whole_corrections", words), "correction_words": words}
    plain = Pass(graph, own | whole | {"partner_starts": None}, None, 0)
    add_passes(steps, tables, [plain], Request(), stages.pressure, takes, defers_failure=True)
    case = {
        "events": PerShot("case_events", tables.words_per_shot),
        "gap_steps": PerShot("case_gaps", graph.num_observables, np.int32),
        "evidence": PerShot("case_evidence", 2, np.int32),
        "stages": PerShot("case_stages", 1, np.uint8),
    }
    corrections = stages.case_corrections()
    common = tables.kept("tiles", lambda: _tile_tables(tables, cascade)) | EVIDENCE
    common |= {array.name: array for array in case.values()} | {
        "case_corrections": corrections["corrections"],
        "correction_words": corrections["correction_words"],
        "whole_corrections": whole["corrections"],
        "edge_words": words,
        "edges": own["edges"],
        "own_edge": own["own_edge"],
        "decoded_mask": tables.decoded_mask,
    }
    of_case = case | {"shots": case["events"], "flipped_detectors": None}
    places = [
        tables.kept(("tile", tile), partial(_tables_of_tile, tables, cascade, tile))
        for tile in range(len(cascade.tiling.tiles))
    ]
    # With more, since a tile's errors are as crowded as the whole shot's.
    share = min(1, 1.5 * max(place["num_tile_edges"] for place in places) / len(graph.edges))
    for tile, place in enumerate(places):
        arguments = common | place | {"is_first_tile": int(tile == 0)}
        steps.append(Step("cut_tile", arguments, lanes=32, takes=takes))
        renamed = of_case | {"wanted_gaps": place["wanted_gaps"]}
        part = replace(stages, pressure=stages.pressure * share, tile=tile, renamed=renamed)
        steps.append(Step("merge_tile", arguments, lanes=32, takes=part.add_all(takes)))
    steps.append(Step("end_tiles", common, lanes=32, takes=takes))


def _tile_tables(tables: DeviceTables, cascade: GraphCascade) -> dict[str, Any]:
    graph = cascade.graph
    by_edge = flips_of_labels(graph.labels, graph.num_observables)[graph.edges[:, 3]]
    flips = rows_to_words(by_edge, tables.flip_words)
    return {"decoded_edge": cascade.decoded_edge.astype(np.int32), "flips_of_edge": flips}


def _tables_of_tile(tables: DeviceTables, cascade: GraphCascade, tile: int) -> dict[str, Any]:
    graph, decoded, (low, high) = (
        cascade.graph,
        tables.cpu.graph_plan.graph,
        cascade.tiling.tiles[tile],
    )
    ends = graph.edges[:, :2]
    layers = cascade.tiling.layers[np.where(ends == BOUNDARY, ends[:, 1:], ends)]
    is_inside = (low <= layers) & (layers < high)
    labels = [graph.labels[label] for label in np.unique(graph.edges[is_inside.any(axis=1), 3])]
    if tile == 0:  # An error with no detector is everywhere.
        labels += [decoded.labels[label] for label in decoded.edges[decoded.edges[:, 1] < 0, 3]]
    wanted = np.zeros(graph.num_observables + 1, np.uint8)
    wanted[[k for label in labels for k in label]] = 1
    edges = np.flatnonzero(is_inside.all(axis=1)).astype(np.int32)
    return {"tile_edges": edges, "num_tile_edges": len(edges), "wanted_gaps": wanted}
