"""Corrections, as rows over the columns of the check matrix."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.protocol import Request
from gpudecode.core import DecoderCore
from gpudecode.graph.decoding_graph import BOUNDARY
from gpudecode.shot_arrays import NoCorrection, is_on_device, numbered_from, packed_rows
from gpudecode.shot_weights import checked_weights


def find_corrections(core: DecoderCore, shots: Any, packed: bool, edge_weights: Any = None) -> Any:
    """A CSR matrix of shape (shots, columns). It explains every event, so nothing is skipped."""
    from scipy.sparse import csr_matrix

    shots = shots.get() if is_on_device(shots) else shots
    core = core.variant(skip_unobserved=False, backend="cpu")
    request = Request(packed_shots=packed)
    if edge_weights is not None:
        core, weights = core.with_weights(edge_weights, len(shots))
        request = replace(request, weights=weights)
    try:
        sizes, edges = core.cpu.correct(shots, request)
    except NoCorrection as error:
        raise core.explained(error) from None
    columns, every = core.columns, np.arange(len(shots))
    assert core.graph.model_edge is not None
    served = every if request.weights is None else every[request.weights.needs_rebuilding == 0]
    entries = [
        (np.repeat(every, sizes), columns.column_of_edge[core.graph.model_edge[edges]]),
        (np.repeat(served, len(columns.assumed)), np.tile(columns.assumed, len(served))),
        *_flipped_by_heralds(core, shots, packed),
    ]
    for shot, rebuilt in core.rebuilt(request.weights) if request.weights else ():
        with numbered_from(shot):
            rebuilt.cpu.decode(shots[shot : shot + 1], Request(packed_shots=packed))  # May refuse.
            used = find_corrections(rebuilt, shots[shot : shot + 1], packed).indices
        entries.append((np.full(len(used), shot), used))
    rows, used = map(np.concatenate, zip(*entries, strict=True))
    found = csr_matrix(
        (np.ones(len(rows), np.uint8), (rows, used)), (len(shots), len(columns.weights))
    )
    found.data %= 2
    found.eliminate_zeros()
    return found


def _flipped_by_heralds(core: DecoderCore, shots: Any, packed: bool) -> list[tuple[Any, Any]]:
    tables = core.cpu.reweighting
    if tables is None or not len(tables.flipped_edges.items):
        return []
    heralds = np.repeat(tables.heralds, np.diff(tables.flipped_edges.starts))
    rows = packed_rows(shots, core.graph.num_detectors, packed=packed)
    fired = (rows[:, heralds // 8] >> heralds % 8 & 1) ^ core.graph.flipped_detectors[heralds]
    shot, item = np.nonzero(fired)
    return [(shot, core.columns.column_of_edge[tables.flipped_edges.items[item, 0]])]


def total_weights(core: DecoderCore, corrections: Any, edge_weights: Any) -> NDArray[np.float64]:
    shots = np.repeat(np.arange(corrections.shape[0]), np.diff(corrections.indptr))
    weights = core.columns.weights[corrections.indices]
    if edge_weights is not None and len(shots):
        given = checked_weights(edge_weights, *corrections.shape)
        own = np.asarray(given[shots, corrections.indices]).ravel()
        if isinstance(given, np.ndarray):
            weights = own
        else:
            stored = given.copy()
            stored.data[:] = 1
            weights = np.where(np.asarray(stored[shots, corrections.indices]).ravel(), own, weights)
    return np.bincount(shots, weights, corrections.shape[0]).astype(np.float64)


def ends_of(core: DecoderCore, used: NDArray[np.int32]) -> NDArray[np.int64]:
    """A row of two detectors for each column, the second -1 at the boundary."""
    columns = core.columns.columns
    rows = np.append(columns.check_rows, [BOUNDARY, BOUNDARY]).astype(np.int64)
    places = columns.check_starts[used, None] + np.arange(2)
    return np.where(places < columns.check_starts[used + 1, None], rows[places], BOUNDARY)
