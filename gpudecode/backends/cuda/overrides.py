"""Sparse `edge_weights` as lists of edges and lengths, rounded as edge_weights.h rounds them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cuda.tables import update_rows
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph
from gpudecode.model.graph.edge_columns import NEEDS_REBUILDING
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.weights import ShotWeights


def override_tables(
    graph: DecodingGraph, weights: ShotWeights, rows: slice
) -> dict[str, NDArray[Any]]:
    """Marks the shots that need a graph of their own. Whatever is found for those is replaced."""
    values, starts, columns = weights.overrides(rows)
    count = len(starts) - 1
    shots, edges = np.arange(count).repeat(np.diff(starts)), weights.graph_edges[columns]
    weights.needs_rebuilding[rows][shots[edges == NEEDS_REBUILDING]] = 1
    shots, values, edges = (array[edges >= 0] for array in (shots, values, edges))
    with np.errstate(over="ignore"):
        lengths = 2 * np.maximum(1, np.floor(DB_PER_NAT * values / (2 * graph.step_db) + 0.5))
    longest = max(graph.edges[:, 2].max(initial=0), _native.FAR // 4 // (graph.decoded.sum() + 2))
    # The searches have no place for an edge without a detector.
    is_left = ((lengths > longest) & (values < np.inf)) | (graph.edges[edges, 1] == BOUNDARY)
    weights.needs_rebuilding[rows][shots[is_left]] = 1
    shots, edges = shots[~is_left], edges[~is_left]
    lengths = np.minimum(lengths[~is_left], _native.FAR).astype(np.int32)
    lengthens = np.zeros(count, np.int32)
    lengthens[shots[lengths > graph.edges[edges, 2]]] = 1
    return {
        "override_starts": np.searchsorted(shots, np.arange(count + 1)).astype(np.int32),
        # With a spare row, since an empty array has no address.
        "overrides": np.pad(
            update_rows(graph, np.column_stack([edges, lengths])), ((0, 1), (0, 0))
        ),
        "lengthens": lengthens,
    }
