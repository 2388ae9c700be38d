"""Corrections, as rows over the columns of the check matrix."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.decoders.core import DecoderCore
from gpudecode.model.cascade.faults import odd_entries
from gpudecode.model.check_matrix import DB_PER_NAT
from gpudecode.model.decoding_graph import BOUNDARY
from gpudecode.model.hypergraph.part_tables import PartTables
from gpudecode.model.hypergraph.schedule import Schedule
from gpudecode.model.lists import Lists
from gpudecode.shots.arrays import NoCorrection, is_on_device, numbered_from, packed_rows
from gpudecode.shots.weights import ShotWeights, checked_weights, flipped_by, weights_at


def find_corrections(core: DecoderCore, shots: Any, packed: bool, edge_weights: Any = None) -> Any:
    """A CSR matrix of shape (shots, columns). It explains every event, so nothing is skipped."""
    from scipy.sparse import csr_matrix

    shots = shots.get() if is_on_device(shots) else shots
    cascade, core = core, core.variant(skip_unobserved=False, backend="cpu", effort=None)
    request, events, negatives = Request(packed_shots=packed), shots, None
    if edge_weights is not None:
        core, weights = core.with_weights(edge_weights, len(shots))
        request, negatives = replace(request, weights=weights), weights.assumed(core.columns)
        events = flipped_by(negatives, core.columns.check_matrix, shots, packed=packed)
    try:
        sizes, edges = core.cpu.correct(events, request)
    except NoCorrection as error:
        raise core.explained(error) from None
    columns, every = core.columns, np.arange(len(shots))
    assert core.graph.model_edge is not None
    rows, edges = np.repeat(every, sizes), core.graph.model_edge[edges]
    if cascade.cpu.cascade:  # It has its own for the components that it decodes.
        assert cascade.graph.model_edge is not None
        sizes, own = cascade.cpu.correct(events, request)
        is_other = ~np.isin(edges, cascade.graph.model_edge)
        rows = np.append(rows[is_other], np.repeat(every, sizes))
        edges = np.append(edges[is_other], cascade.graph.model_edge[own])
    used = columns.column_of_edge[edges]
    entries = [
        (rows, _lightest_twins(core, request.weights, rows, used)),
        (np.repeat(every, len(columns.assumed)), np.tile(columns.assumed, len(every))),
        *([] if negatives is None else [negatives.nonzero()]),
        *_flipped_by_heralds(core, shots, packed),
    ]
    if request.weights:
        is_served = request.weights.needs_rebuilding == 0
        entries = [(rows[is_served[rows]], used[is_served[rows]]) for rows, used in entries]
    for shot, rebuilt in core.rebuilt(request.weights) if request.weights else ():
        with numbered_from(shot):
            rebuilt.cpu.decode(shots[shot : shot + 1], Request(packed_shots=packed))  # May refuse.
            used = find_corrections(rebuilt, shots[shot : shot + 1], packed).indices
        entries.append((np.full(len(used), shot), used))
    rows, used = map(np.concatenate, zip(*entries, strict=True))
    shape = len(shots), len(columns.weights)
    return odd_entries(csr_matrix((np.ones(len(rows), np.uint8), (rows, used)), shape))


def find_whole_corrections(core: DecoderCore, shots: Any, packed: bool) -> Any:
    """The same for a model with hyperedges. Each basis is explained by errors of its own."""
    from scipy.sparse import csr_matrix, vstack

    shots, tables = shots.get() if is_on_device(shots) else shots, core.hypergraph
    assert tables is not None

    def chosen_by(backend: CpuBackend, *parts: PartTables | None) -> tuple[Any, Any]:
        faults = vstack([part.faults for part in parts if part], "csr")
        sizes, columns = backend.correct(shots, Request(packed_shots=packed))
        chosen = Lists(np.append(0, np.cumsum(sizes)), columns[:, None]).matrix(faults.shape[0])
        return chosen, chosen @ faults

    chosen, found = chosen_by(core.cpu, tables.main, tables.whole)
    shot, fault = odd_entries(found).nonzero()
    if tables.rest:
        cascade = tables.native_alone(tables.rest, Schedule())
        backend = CpuBackend(core.graph, cascade=cascade, threads=core.options.threads)
        others = np.array(odd_entries(chosen_by(backend, tables.rest)[1]).nonzero())
        is_split = chosen[:, len(tables.main.weights) :].getnnz(axis=1) == 0
        shot, fault = np.hstack([[shot, fault], others[:, is_split[others[0]]]])
    assumed = np.flatnonzero(tables.columns.weight_db < 0)
    shot = np.append(shot, np.repeat(np.arange(len(shots)), len(assumed)))
    used = np.append(tables.faults.error_of_fault[fault], np.tile(assumed, len(shots)))
    shape = len(shots), len(tables.columns.weights)
    return odd_entries(csr_matrix((np.ones(len(used), np.uint8), (shot, used)), shape))


def _lightest_twins(
    core: DecoderCore, weights: ShotWeights | None, shots: NDArray[Any], used: NDArray[Any]
) -> NDArray[Any]:
    """Of columns that make one edge, each shot takes the one that is lightest in its own row."""
    if weights is not None and weights.twins is not None:
        shared = np.flatnonzero(weights.twins.group[used] >= 0)
        sizes = weights.sizes_of_twins(shots[shared], used[shared], core.columns.weights)
        lightest = (DB_PER_NAT * sizes).argmin(axis=1)
        used[shared] = weights.twins.members[weights.twins.group[used[shared]], lightest]
    return used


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
    if edge_weights is not None:
        given = checked_weights(edge_weights, *corrections.shape)
        weights = weights_at(given, shots, corrections.indices, core.columns.weights)
    return np.bincount(shots, weights, corrections.shape[0]).astype(np.float64)


def ends_of(core: DecoderCore, used: NDArray[np.int32]) -> NDArray[np.int64]:
    """A row of two detectors for each column, the second -1 at the boundary."""
    columns = core.columns.columns
    rows = np.append(columns.check_rows, [BOUNDARY, BOUNDARY]).astype(np.int64)
    places = columns.check_starts[used, None] + np.arange(2)
    return np.where(places < columns.check_starts[used + 1, None], rows[places], BOUNDARY)
