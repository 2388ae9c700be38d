"""The model as users see it: matrices with a column for each edge, mapped to the graph."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.check_matrix import DB_PER_NAT, Columns, sparse_columns
from gpudecode.model.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges
from gpudecode.model.rounding import rounded

# As in reweighting/edge_weights.h.
UNUSED, NEEDS_REBUILDING = -1, -2


class Twins(NamedTuple):
    """Groups of columns that flip the same detectors and observables, and so make one edge."""

    group: NDArray[np.intp]  # By column, or -1.
    rank: NDArray[np.intp]  # By column: its place in its group.
    members: NDArray[np.intp]  # Columns, by group and rank. -1 past a group's end.
    usual: NDArray[np.float64]  # Weights' sizes, by group and rank. Infinite past a group's end.

    def merge(self, shots: Any, columns: Any, weights: Any) -> NDArray[np.float64]:
        """For each new weight of a twin, the weight that its edge then has in its shot."""
        count = len(self.usual)
        keys, row = np.unique(shots * count + self.group[columns], return_inverse=True)
        table = self.usual[keys % count]
        table[row, self.rank[columns]] = weights
        return np.asarray(self.merged(table)[row])

    @staticmethod
    def merged(table: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each row of weights, that of the chance that an odd number of them happen."""
        merged = table[:, 0]
        for other in table.T[1:]:
            small, large = np.minimum(merged, other), np.maximum(merged, other)
            with np.errstate(invalid="ignore"):
                shift = np.log1p(np.exp(-small - large)) - np.log1p(np.exp(small - large))
            merged = np.maximum(0, small + np.where(large < np.inf, shift, 0))
        return merged


class EdgeColumns:
    """`columns` is the user's own matrix, or None to make one from the edges."""

    def __init__(self, weighted: WeightedEdges, columns: Columns | None, step_db: float) -> None:
        self._num_edges = len(weighted.low)
        self._is_likely = weighted.weight_db < 0
        if columns is None or weighted.edge_of_column is None:
            possible = weighted.weight_db < np.inf
            self.model_edge = np.flatnonzero(
                possible & ((weighted.high != BOUNDARY) | (weighted.label > 0))
            )
            columns = _columns_of(weighted, self.model_edge)
        else:
            self.model_edge = weighted.edge_of_column  # -1 for a hyperedge that is left out.
        self.columns = columns
        self.weights = _keeping_lengths(columns.weights, columns.weight_db, step_db)
        self.weights.flags.writeable = False

    def check_matrix(self) -> Any:
        return self.columns.check_matrix()

    def faults_matrix(self) -> Any:
        return self.columns.faults_matrix()

    @cached_property
    def assumed(self) -> NDArray[np.intp]:
        """The columns that a correction starts from. One that is listed twice cancels."""
        likely = np.flatnonzero((self.columns.weight_db < 0) & (self.model_edge >= 0))
        # A twin with a weight of 0 leaves its edge unflipped, and so undoes the others for free.
        is_odd = np.bincount(self.model_edge[likely], minlength=self._num_edges) % 2 == 1
        return np.append(likely, self.column_of_edge[:-1][is_odd & ~self._is_likely])

    @cached_property
    def column_of_edge(self) -> NDArray[np.intp]:
        """For each of the model's edges, the lightest of the columns that were merged into it."""
        order = np.argsort(np.abs(self.columns.weight_db), kind="stable")
        edges, lightest = np.unique(self.model_edge[order], return_index=True)
        found = np.zeros(self._num_edges + 1, dtype=np.intp)
        found[edges] = order[lightest]
        return found

    @cached_property
    def is_plain(self) -> NDArray[np.bool_]:
        """Whether a new weight for the column leaves the graph as it is, but for one length."""
        weight_db, edge = self.columns.weight_db, self.model_edge + 1
        odd = np.bincount(edge, (weight_db < 0) | (weight_db == np.inf))
        return np.asarray((odd[edge] == 0) | (edge == 0))

    @cached_property
    def twins(self) -> Twins | None:
        """None if no two columns are the same edge."""
        edge = self.model_edge + 1
        columns = np.flatnonzero((np.bincount(edge)[edge] > 1) & (edge > 0))
        if not len(columns):
            return None
        columns = columns[np.argsort(edge[columns], kind="stable")]
        _, firsts, groups = np.unique(edge[columns], return_index=True, return_inverse=True)
        group, rank = np.full((2, len(edge)), -1)
        group[columns], rank[columns] = groups, np.arange(len(columns)) - firsts[groups]
        members = np.full((len(firsts), rank.max() + 1), -1)
        members[groups, rank[columns]] = columns
        return Twins(group, rank, members, np.abs(np.append(self.weights, np.inf))[members])

    def graph_edges(self, graph: DecodingGraph) -> NDArray[np.int32]:
        edge = np.append(graph.edge_at(self._num_edges), UNUSED)[self.model_edge]
        return np.where(self.is_plain, edge, NEEDS_REBUILDING).astype(np.int32)


def _columns_of(weighted: WeightedEdges, edges: NDArray[np.intp]) -> Columns:
    ends = np.stack([weighted.low[edges], weighted.high[edges]], axis=1)
    sizes = [len(label) for label in weighted.labels]
    listed = np.array([k for label in weighted.labels for k in label], dtype=np.int32)
    faults = sparse_columns(listed, np.cumsum([0, *sizes]), weighted.num_observables)[
        :, weighted.label[edges]
    ]
    return Columns(
        weighted.num_detectors,
        weighted.num_observables,
        ends[ends != BOUNDARY],
        np.concatenate([[0], np.cumsum((ends != BOUNDARY).sum(axis=1))]),
        faults.indices,
        faults.indptr,
        weighted.weight_db[edges],
        weighted.weight_db[edges] / DB_PER_NAT,
    )


def _keeping_lengths(
    weights: NDArray[np.float64], weight_db: NDArray[np.float64], step_db: float
) -> NDArray[np.float64]:
    """Moves the last bit of any weight that, taken back to dB, would round to another length."""
    wanted = rounded(np.abs(weight_db), step_db)
    for _ in range(3):
        found = rounded(np.abs(DB_PER_NAT * weights), step_db)
        toward = np.where(found < wanted, 2 * weights, np.where(found > wanted, 0, weights))
        weights = np.nextafter(weights, toward)
    return weights
