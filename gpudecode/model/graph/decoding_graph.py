"""The graph that every back end decodes on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.heralds import Heralds
from gpudecode.model.layout import ShotLayout
from gpudecode.model.lists import Lists, grouped
from gpudecode.model.weights import lengths_in_steps

BOUNDARY = -1

Labels = tuple[tuple[int, ...], ...]


class PairChances(NamedTuple):
    """A chance for each of some pairs of edges."""

    first: NDArray[np.int32]
    second: NDArray[np.int32]
    chance: NDArray[np.float64]


@dataclass(frozen=True)
class WeightedEdges:
    """Merged edges with `low <= high`, before their lengths are rounded to steps."""

    num_detectors: int
    num_observables: int
    low: NDArray[np.int32]
    high: NDArray[np.int32]
    label: NDArray[np.int32]
    labels: Labels  # The first is empty.
    weight_db: NDArray[np.float64]  # Negative where p > 0.5, and infinite where p is 0 or 1.
    edge_of_column: NDArray[np.intp] | None = None  # For a check matrix.
    # For a model whose correlations or heralds are used. See model/model_edges.h.
    probability: NDArray[np.float64] | None = None
    joint: PairChances | None = None
    heralded: PairChances | None = None
    heralds: Heralds | None = None
    edges_of_error: Lists | None = None  # For a cascade.
    pairs_any_edge: bool = False  # Even one that is likelier than not, by its absence.
    boundary_nodes: tuple[int, ...] = ()  # Of a user's graph. Their events mean nothing.


@dataclass(frozen=True, kw_only=True)
class DecodingGraph(ShotLayout):
    """Edges sorted by their ends and then their observables. That order breaks ties."""

    edges: NDArray[np.int32]  # Rows of (low, high, length in steps, label).
    labels: Labels  # The observables that each label flips.
    component: NDArray[np.int32]  # By detector, numbered before any component is skipped.
    model_edge: NDArray[np.int32] | None = None  # Each edge's place among the WeightedEdges.

    def edge_at(self, num_model_edges: int) -> NDArray[np.int32]:
        """The inverse of `model_edge`, with -1 for the edges that are left out."""
        found = np.full(num_model_edges, -1, dtype=np.int32)
        found[self.model_edge] = np.arange(len(self.edges))
        return found

    def symptoms(self) -> Any:
        return edge_symptoms(self, self.edges[:, :2], self.edges[:, 3])

    def native(self, open_label: int = -1) -> _native.Graph:
        return _native.Graph(self.native_layout(), self.edges, self.labels, open_label)

    @property
    def is_noiseless(self) -> bool:
        return bool(self.decoded.all() and (self.edges[:, 1] == BOUNDARY).all())


def flips_of_labels(labels: Labels, num_observables: int) -> Any:
    owners = np.repeat(np.arange(len(labels)), [len(label) for label in labels])
    flipped = np.array([k for label in labels for k in label], np.int32)
    return grouped(owners, len(labels), flipped).matrix(num_observables)


def edge_symptoms(of: DecodingGraph | WeightedEdges, ends: NDArray[Any], label: Any) -> Any:
    """Sparse, with a row for each edge: its detectors, and then its observables."""
    from scipy.sparse import hstack

    edge, side = np.nonzero(ends != BOUNDARY)
    checks = grouped(edge, len(ends), ends[edge, side]).matrix(of.num_detectors)
    return hstack([checks, flips_of_labels(of.labels, of.num_observables)[label]], "csr")


def build_graph(weighted: WeightedEdges, *, step_db: float, skip_unobserved: bool) -> DecodingGraph:
    possible = np.isfinite(weighted.weight_db) & (weighted.high != BOUNDARY)
    component = components(weighted.num_detectors, weighted.low[possible], weighted.high[possible])
    decoded = np.ones(weighted.num_detectors, dtype=np.bool_)
    # With no errors at all nothing is skipped, so that events are refused.
    if skip_unobserved and possible.any():
        decoded = observed_detectors(weighted, component)
    decoded[list(weighted.boundary_nodes)] = False
    return restricted_graph(weighted, step_db, component, decoded)


def observed_detectors(weighted: WeightedEdges, component: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Those whose component has an edge that flips an observable."""
    flipping = np.isfinite(weighted.weight_db) & (weighted.label > 0) & (weighted.high != BOUNDARY)
    return np.isin(component, component[weighted.high[flipping]])


def restricted_graph(
    weighted: WeightedEdges,
    step_db: float,
    component: NDArray[np.int32],
    decoded: NDArray[np.bool_],
    *,
    keeps_loops: bool = True,
) -> DecodingGraph:
    """`decoded` holds whole components. A loop is a logical error with no detector."""
    kept = np.isfinite(weighted.weight_db) & ((weighted.label > 0) | (weighted.high != BOUNDARY))
    kept &= np.append(decoded, keeps_loops)[weighted.high]
    low, high, label = weighted.low[kept], weighted.high[kept], weighted.label[kept]
    length = lengths_in_steps(np.abs(weighted.weight_db[kept]), step_db)
    label_rank = np.argsort(sorted(range(len(weighted.labels)), key=weighted.labels.__getitem__))
    order = np.lexsort((label_rank[label], high, low))
    flipped_detectors, flipped_observables = _certain_flips(weighted)
    return DecodingGraph(
        num_detectors=weighted.num_detectors,
        step_db=step_db,
        edges=np.stack([low, high, length, label], axis=1)[order],
        labels=weighted.labels,
        component=component,
        decoded=decoded,
        flipped_detectors=flipped_detectors,
        flipped_observables=flipped_observables,
        model_edge=np.flatnonzero(kept)[order].astype(np.int32),
    )


def components(count: int, low: NDArray[np.int32], high: NDArray[np.int32]) -> NDArray[np.int32]:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    inner = low != BOUNDARY
    links = coo_matrix((np.ones(inner.sum(), bool), (low[inner], high[inner])), (count, count))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int32)


def _certain_flips(weighted: WeightedEdges) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    likely = weighted.weight_db < 0
    ends = np.concatenate([weighted.low[likely], weighted.high[likely]])
    detectors = np.bincount(ends[ends != BOUNDARY], minlength=weighted.num_detectors) % 2
    observables = np.zeros(weighted.num_observables, dtype=np.uint8)
    for label in np.flatnonzero(np.bincount(weighted.label[likely]) % 2):
        observables[list(weighted.labels[label])] ^= 1
    return detectors.astype(np.uint8), observables
