"""A graph's corrections, as rows over the columns of the check matrix."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.protocol import Request
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.graph.decoding_graph import BOUNDARY
from gpudecode.model.lists import odd_entries
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.arrays import (
    NoCorrection,
    numbered_from,
    on_the_host,
    packed_rows,
)
from gpudecode.shots.priors import ShotPriors
from gpudecode.shots.weights import ShotWeights, checked_weights, flipped_by, weights_at

if TYPE_CHECKING:
    from gpudecode.engines.union_find import GraphEngine


def find_corrections(
    engine: GraphEngine,
    shots: Any,
    packed: bool,
    priors: Any = None,
    own_priors: ShotPriors | None = None,
) -> Any:
    """A CSR matrix of shape (shots, columns). It explains every event, so nothing is skipped.

    `own_priors` are a cascade's, for the components that it decodes.
    """
    from scipy.sparse import csr_matrix

    shots = on_the_host(shots)
    cascade, engine = engine, engine.union_find(skip_unobserved=False, backend="cpu")
    request, events, negatives = Request(packed_shots=packed), shots, None
    if priors is not None:
        engine, weights = engine.with_priors(priors, len(shots))
        request, negatives = replace(request, weights=weights), weights.assumed(engine.edge_columns)
        events = flipped_by(negatives, engine.columns.check_matrix, shots, packed=packed)
    try:
        starts, edges = engine.cpu.correct(events, request)[1]
    except NoCorrection as error:
        raise engine.explained(error) from None
    columns, every = engine.edge_columns, np.arange(len(shots))
    assert engine.graph.model_edge is not None
    rows, edges = np.repeat(every, np.diff(starts)), engine.graph.model_edge[edges[:, 0]]
    if cascade.cpu.plan.has_stages:  # It has its own for the components that it decodes.
        assert cascade.graph.model_edge is not None
        starts, own = cascade.cpu.correct(events, replace(request, priors=own_priors))[1]
        is_other = ~np.isin(edges, cascade.graph.model_edge)
        rows = np.append(rows[is_other], np.repeat(every, np.diff(starts)))
        edges = np.append(edges[is_other], cascade.graph.model_edge[own[:, 0]])
    used = columns.column_of_edge[edges]
    entries = [
        (rows, _lightest_twins(engine, request.weights, rows, used)),
        (np.repeat(every, len(columns.assumed)), np.tile(columns.assumed, len(every))),
        *([] if negatives is None else [negatives.nonzero()]),
        *_flipped_by_heralds(engine, shots, packed),
    ]
    if request.weights:
        is_served = request.weights.needs_rebuilding == 0
        entries = [(rows[is_served[rows]], used[is_served[rows]]) for rows, used in entries]
    for shot, rebuilt in engine.rebuilt(request.weights) if request.weights else ():
        with numbered_from(shot):
            rebuilt.cpu.decode(shots[shot : shot + 1], Request(packed_shots=packed))  # May refuse.
            used = find_corrections(rebuilt, shots[shot : shot + 1], packed).indices
        entries.append((np.full(len(used), shot), used))
    rows, used = map(np.concatenate, zip(*entries, strict=True))
    shape = len(shots), len(columns.weights)
    return odd_entries(csr_matrix((np.ones(len(rows), np.uint8), (rows, used)), shape))


def _lightest_twins(
    engine: GraphEngine, weights: ShotWeights | None, shots: NDArray[Any], used: NDArray[Any]
) -> NDArray[Any]:
    """Of columns that make one edge, each shot takes the one that is lightest in its own row."""
    if weights is not None and weights.twins is not None:
        shared = np.flatnonzero(weights.twins.group[used] >= 0)
        sizes = weights.sizes_of_twins(shots[shared], used[shared], engine.columns.weights)
        lightest = (DB_PER_NAT * sizes).argmin(axis=1)
        used[shared] = weights.twins.members[weights.twins.group[used[shared]], lightest]
    return used


def _flipped_by_heralds(engine: GraphEngine, shots: Any, packed: bool) -> list[tuple[Any, Any]]:
    tables = engine.cpu.graph_plan.reweighting
    if tables is None or not len(tables.flipped_edges.items):
        return []
    heralds = np.repeat(tables.heralds, np.diff(tables.flipped_edges.starts))
    rows = packed_rows(shots, engine.graph.num_detectors, packed=packed)
    fired = (rows[:, heralds // 8] >> heralds % 8 & 1) ^ engine.graph.flipped_detectors[heralds]
    shot, item = np.nonzero(fired)
    return [(shot, engine.edge_columns.column_of_edge[tables.flipped_edges.items[item, 0]])]


def total_weights(columns: MatrixModel, corrections: Any, priors: Any) -> NDArray[np.float64]:
    shots = np.repeat(np.arange(corrections.shape[0]), np.diff(corrections.indptr))
    weights = columns.weights[corrections.indices]
    if priors is not None:
        given = checked_weights(priors, *corrections.shape)
        weights = weights_at(given, shots, corrections.indices, columns.weights)
    return np.bincount(shots, weights, corrections.shape[0]).astype(np.float64)


def ends_of(columns: MatrixModel, used: NDArray[np.int32]) -> NDArray[np.int64]:
    """A row of two detectors for each column, the second -1 at the boundary."""
    rows = np.append(columns.check_rows, [BOUNDARY, BOUNDARY]).astype(np.int64)
    places = columns.check_starts[used, None] + np.arange(2)
    return np.where(places < columns.check_starts[used + 1, None], rows[places], BOUNDARY)
