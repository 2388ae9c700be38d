"""Weights that a user gives for each shot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.graph.edge_columns import EdgeColumns, Twins
from gpudecode.shots.arrays import as_array, byte_chunks, is_sparse, on_the_host

# Below this, rounding decides whether merged twins are likelier than not.
_LEAST_SIGNED_WEIGHT = 1e-9


@dataclass(frozen=True)
class ShotWeights:
    """Back ends get each weight's size. A negative one is `assumed` to have happened."""

    matrix: Any  # A dense array, or a CSR matrix of overrides.
    graph_edges: NDArray[np.int32]  # By column.
    needs_rebuilding: NDArray[np.uint8]  # By shot. The back end marks the shots that it leaves.
    twins: Twins | None

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @cached_property
    def has_negatives(self) -> bool:
        return bool((self.matrix if self.is_dense else self.matrix.data).min(initial=0) < 0)

    def assumed(self, columns: EdgeColumns) -> Any:
        """The negative weights' places, as a sparse matrix, or None if there are none."""
        if not self.has_negatives:
            return None
        from scipy.sparse import csr_matrix

        shots, used = (self.matrix < 0).nonzero()
        shots, used = (array[columns.model_edge[used] >= 0] for array in (shots, used))
        if self.twins is not None:
            shared = self.twins.group[used] >= 0
            merged = Twins.merged(self.sizes_of_twins(shots[shared], used[shared], columns.weights))
            self.needs_rebuilding[shots[shared][merged < _LEAST_SIGNED_WEIGHT]] = 1
        return csr_matrix((np.ones(len(shots), np.uint8), (shots, used)), self.matrix.shape)

    def sizes_of_twins(
        self, shots: NDArray[Any], columns: NDArray[Any], usual: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """For each column, a row with the sizes of all its group's weights in that shot."""
        assert self.twins is not None
        members = self.twins.members[self.twins.group[columns]]
        found = weights_at(
            self.matrix, shots.repeat(members.shape[1]), members.clip(0).ravel(), usual
        )
        return np.where(members < 0, np.inf, np.abs(found).reshape(members.shape))

    def native(self, rows: slice) -> tuple[Any, ...]:
        marks = self.needs_rebuilding[rows]
        if not self.is_dense:
            return *self.overrides(rows), self.graph_edges, marks
        values = np.ascontiguousarray(self.matrix[rows], dtype=np.float64)
        values = np.abs(values) if self.has_negatives else values
        if self.twins is not None:
            values, columns = values.copy(), np.flatnonzero(self.twins.group >= 0)
            shots = np.arange(len(values)).repeat(len(columns))
            columns = np.tile(columns, len(values))
            values[shots, columns] = self.twins.merge(shots, columns, values[shots, columns])
        return values.reshape(-1), None, None, self.graph_edges, marks

    def overrides(self, rows: slice) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Sparse rows' values, starts and columns. Each twin has its edge's weight."""
        starts = self.matrix.indptr[rows.start : rows.stop + 1].astype(np.int64)
        stored = slice(starts[0], starts[-1])
        values, columns = np.abs(self.matrix.data[stored]), self.matrix.indices[stored]
        starts -= starts[0]
        if self.twins is not None:
            values, at = values.copy(), np.flatnonzero(self.twins.group[columns] >= 0)
            shots = np.searchsorted(starts, at, "right")
            values[at] = self.twins.merge(shots, columns[at], values[at])
        return values, starts, columns

    def of_shots(self, shots: NDArray[Any] | slice) -> ShotWeights:
        return replace(
            self, matrix=self.matrix[shots], needs_rebuilding=self.needs_rebuilding[shots]
        )

    def row(self, shot: int, usual: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.is_dense:
            return np.asarray(self.matrix[shot], dtype=np.float64)
        stored, weights = slice(*self.matrix.indptr[shot : shot + 2]), usual.copy()
        weights[self.matrix.indices[stored]] = self.matrix.data[stored]
        return weights


def weights_at(
    matrix: Any, shots: NDArray[Any], columns: NDArray[Any], usual: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Entries of checked weights, with the usual ones where a sparse matrix stores nothing."""
    if not len(shots):
        return np.zeros(0)
    own = np.asarray(matrix[shots, columns], dtype=np.float64).ravel()
    if isinstance(matrix, np.ndarray):
        return own
    stored = matrix.copy()
    stored.data[:] = 1
    return np.where(np.asarray(stored[shots, columns]).ravel(), own, usual[columns])


def flipped_by(assumed: Any, effects: Callable[[], Any], rows: Any, *, packed: bool) -> Any:
    """Shots or predictions, with what the assumed columns flip added to them."""
    if assumed is None:
        return rows
    flips = (assumed @ effects().T).tocoo()
    row, bit = flips.row[flips.data % 2 == 1], flips.col[flips.data % 2 == 1]
    made = np.concatenate([chunk for _, chunk in byte_chunks(rows, packed=packed)])
    place, value = (bit // 8, 1 << bit % 8) if packed else (bit, 1)
    np.bitwise_xor.at(made, (row, place), np.uint8(value))
    return made


def as_one_row(weights: Any) -> Any:
    if weights is None:
        return None
    array = weights if is_sparse(weights) else as_array(weights)
    return array.reshape(1, -1) if array.ndim == 1 else array


def checked_weights(weights: Any, num_shots: int, num_edges: int) -> Any:
    """A NumPy array, or a CSR matrix of float64 that may share the caller's memory."""
    if not is_sparse(weights):
        try:
            weights = as_array(weights)
        except ValueError as error:
            raise ValueError(f"edge_weights is not an array of numbers: {error}") from error
        weights = on_the_host(weights)
    if weights.shape != (num_shots, num_edges):
        raise ValueError(
            f"edge_weights has shape {weights.shape}, and must have shape ({num_shots}, "
            f"{num_edges}): a row for each shot, and a column for each of decoder.weights."
        )
    if weights.dtype.kind not in "fiu":
        raise ValueError(
            f"edge_weights has type {weights.dtype}, and must hold numbers: ln((1 - p) / p), which "
            "is 0 for an erased edge."
        )
    values = weights
    if is_sparse(weights):
        weights = _as_overrides(weights)
        values = weights.data
    if np.isnan(values.min(initial=0)):
        at = int(np.argmax(np.isnan(values)))
        shot, edge = divmod(at, num_edges)
        if is_sparse(weights):
            shot, edge = int(np.searchsorted(weights.indptr, at, "right")) - 1, weights.indices[at]
        raise ValueError(
            f"edge_weights holds NaN for shot {shot}, edge {edge}. Give a number, or inf to remove "
            "the edge."
        )
    return weights


def _as_overrides(weights: Any) -> Any:
    from scipy.sparse import csr_matrix

    if weights.format not in ("csr", "csc", "coo"):
        raise ValueError(
            f"edge_weights is a {weights.format} matrix, which may drop stored zeros or add some. "
            "Build it as coo_matrix((weights, (shots, edges)), shape)."
        )
    rows = weights.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    if rows.nnz != weights.nnz:
        raise ValueError(
            "edge_weights stores an entry twice, which SciPy would add. Store it once."
        )
    values = np.ascontiguousarray(rows.data[: rows.nnz], dtype=np.float64)
    rows = csr_matrix((values, rows.indices[: rows.nnz], rows.indptr), shape=rows.shape)
    rows.indices = np.ascontiguousarray(rows.indices, dtype=np.int32)
    return rows
