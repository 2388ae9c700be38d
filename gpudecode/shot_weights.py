"""Weights that a user gives for each shot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.graph.edge_columns import Twins
from gpudecode.shot_arrays import as_array, is_on_device, is_sparse


@dataclass(frozen=True)
class ShotWeights:
    matrix: Any  # A dense array, or a CSR matrix of overrides.
    graph_edges: NDArray[np.int32]  # By column.
    needs_rebuilding: NDArray[np.uint8]  # By shot. The back end marks the shots that it leaves.
    twins: Twins | None

    @property
    def is_dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    def native(self, rows: slice) -> tuple[Any, ...]:
        marks = self.needs_rebuilding[rows]
        if not self.is_dense:
            return *self.overrides(rows), self.graph_edges, marks
        values = np.ascontiguousarray(self.matrix[rows], dtype=np.float64)
        if self.twins is not None:
            values, columns = values.copy(), np.flatnonzero(self.twins.group >= 0)
            shots, columns = (
                np.arange(len(values)).repeat(len(columns)),
                np.tile(columns, len(values)),
            )
            values[shots, columns] = self.twins.merge(shots, columns, values[shots, columns])
        return values.reshape(-1), None, None, self.graph_edges, marks

    def overrides(self, rows: slice) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Sparse rows' values, starts and columns. Each twin has its edge's weight."""
        starts = self.matrix.indptr[rows.start : rows.stop + 1].astype(np.int64)
        stored = slice(starts[0], starts[-1])
        values, columns = self.matrix.data[stored], self.matrix.indices[stored]
        starts -= starts[0]
        if self.twins is not None:
            values, at = values.copy(), np.flatnonzero(self.twins.group[columns] >= 0)
            shots = np.searchsorted(starts, at, "right")
            values[at] = self.twins.merge(shots, columns[at], values[at])
        return values, starts, columns

    def of_shots(self, shots: NDArray[Any]) -> ShotWeights:
        return replace(
            self, matrix=self.matrix[shots], needs_rebuilding=self.needs_rebuilding[shots]
        )

    def row(self, shot: int, usual: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.is_dense:
            return np.asarray(self.matrix[shot], dtype=np.float64)
        stored, weights = slice(*self.matrix.indptr[shot : shot + 2]), usual.copy()
        weights[self.matrix.indices[stored]] = self.matrix.data[stored]
        return weights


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
        weights = weights.get() if is_on_device(weights) else weights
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
    if not values.min(initial=0) >= 0:
        at = int(np.argmin(values >= 0))
        shot, edge = divmod(at, num_edges)
        if is_sparse(weights):
            shot, edge = int(np.searchsorted(weights.indptr, at, "right")) - 1, weights.indices[at]
        raise ValueError(
            f"edge_weights holds {values.flat[at]} for shot {shot}, edge {edge}. Give a weight of "
            "at least 0, or inf to remove the edge. For a chance above 1/2, flip the edge's "
            "detectors in the shot and give the weight's size."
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
