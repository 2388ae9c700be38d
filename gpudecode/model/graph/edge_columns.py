"""Which edge of the graph each of the columns that users see is."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges
from gpudecode.model.weights import DB_PER_NAT, merged_weight, rounded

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
        return np.asarray(reduce(merged_weight, table.T))


class EdgeColumns:
    """`columns` is the user's own matrix, or None to make one from the edges."""

    def __init__(
        self, weighted: WeightedEdges, columns: MatrixModel | None, step_db: float
    ) -> None:
        self._num_edges = len(weighted.low)
        self._is_likely = weighted.weight_db < 0
        if columns is None or weighted.edge_of_column is None:
            possible = weighted.weight_db < np.inf
            self.model_edge = np.flatnonzero(
                possible & ((weighted.high != BOUNDARY) | (weighted.label > 0))
            )
            columns = MatrixModel.of_edges(weighted, self.model_edge)
        else:
            self.model_edge = weighted.edge_of_column  # -1 for a hyperedge that is left out.
        self.weights = _keeping_lengths(columns.weights, columns.weight_db, step_db)
        self.weights.flags.writeable = False
        self.columns = replace(columns, weights=self.weights)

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
