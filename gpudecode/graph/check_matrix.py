"""Edges from a parity-check matrix, one for each column."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.graph.decoding_graph import BOUNDARY, WeightedEdges
from gpudecode.graph.stim_model import check_size, weights_db

DB_PER_NAT = 10 / math.log(10)


def edges_of_check_matrix(
    check_matrix: Any,
    *,
    weights: ArrayLike | None,
    error_probabilities: ArrayLike | None,
    faults_matrix: Any,
    ignore_hyperedges: bool,
) -> WeightedEdges:
    num_detectors, ends = _columns(check_matrix, "check_matrix")
    flips: list[tuple[int, ...]]
    if faults_matrix is None:
        num_observables, flips = len(ends), [(column,) for column in range(len(ends))]
    else:
        num_observables, flips = _columns(faults_matrix, "faults_matrix")
    if len(flips) != len(ends):
        raise ValueError(
            f"faults_matrix has {len(flips)} columns and check_matrix has {len(ends)}. "
            "Each needs one column for each error."
        )
    check_size(detectors=num_detectors, observables=num_observables)

    labels: dict[tuple[int, ...], int] = {(): 0}
    merged: dict[tuple[int, int, int], float] = {}
    for column, weight in enumerate(_column_weights_db(weights, error_probabilities, len(ends))):
        if len(ends[column]) > 2:
            if ignore_hyperedges:
                continue
            raise ValueError(
                f"Column {column} of check_matrix flips {len(ends[column])} detectors, and an edge "
                "has at most two. Split it into edges, as decompose_errors=True does in Stim, or "
                "pass ignore_hyperedges=True to leave such columns out."
            )
        low, high = (BOUNDARY, BOUNDARY, *ends[column])[-2:]
        key = (low, high, labels.setdefault(flips[column], len(labels)))
        merged[key] = _merge_weights_db(merged[key], weight) if key in merged else weight

    keys = np.array(list(merged), dtype=np.int32).reshape(-1, 3)
    return WeightedEdges(
        num_detectors=num_detectors,
        num_observables=num_observables,
        low=keys[:, 0],
        high=keys[:, 1],
        label=keys[:, 2],
        labels=tuple(labels),
        weight_db=np.array(list(merged.values()), dtype=np.float64),
    )


def _columns(matrix: Any, name: str) -> tuple[int, list[tuple[int, ...]]]:
    """The number of rows, and the rows set in each column."""
    from scipy import sparse

    if not sparse.issparse(matrix):
        matrix = np.asarray(matrix)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a 2D array or sparse matrix of 0s and 1s.")
    columns = sparse.csc_matrix(matrix, dtype=np.float64, copy=True)
    columns.sum_duplicates()
    columns.eliminate_zeros()
    if (columns.data != 1).any():
        found = columns.data[columns.data != 1][0]
        raise ValueError(f"{name} holds the value {found:g}. Its entries must be 0 or 1.")
    rows, starts = columns.indices.tolist(), columns.indptr.tolist()
    return columns.shape[0], [
        tuple(rows[starts[c] : starts[c + 1]]) for c in range(len(starts) - 1)
    ]


def _column_weights_db(
    weights: ArrayLike | None, probabilities: ArrayLike | None, count: int
) -> list[float]:
    found = np.full(count, DB_PER_NAT)
    if probabilities is not None:
        p = _per_column(probabilities, "error_probabilities", count)
        if ((p < 0) | (p > 1)).any():
            raise ValueError("error_probabilities must lie between 0 and 1.")
        found = weights_db(p)
    if weights is not None:
        found = DB_PER_NAT * _per_column(weights, "weights", count)
    return [float(weight) for weight in found]


def _per_column(values: ArrayLike, name: str, count: int) -> NDArray[np.float64]:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} has shape {array.shape}. Give one number, or one for each of the "
            f"{count} columns."
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN. Give a number for every column.")
    return np.broadcast_to(array, count)


def _merge_weights_db(first: float, second: float) -> float:
    """`p1 + p2 - 2 p1 p2` on the weights themselves, since a large weight underflows as a p."""
    sign = math.copysign(1, first) * math.copysign(1, second)
    small, large = sorted([abs(first) / DB_PER_NAT, abs(second) / DB_PER_NAT])
    if math.isfinite(large):
        small += math.log1p(math.exp(-small - large)) - math.log1p(math.exp(small - large))
    return sign * max(small, 0) * DB_PER_NAT
