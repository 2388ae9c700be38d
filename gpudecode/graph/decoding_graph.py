"""The graph that every back end decodes on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode.graph.rounding import lengths_in_steps

BOUNDARY = -1

Labels = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class WeightedEdges:
    """Merged edges with `low <= high`, before their lengths are rounded to steps."""

    num_detectors: int
    num_observables: int
    low: NDArray[np.int32]
    high: NDArray[np.int32]
    label: NDArray[np.int32]
    labels: Labels
    weight_db: NDArray[np.float64]  # Negative where p > 0.5, and infinite where p is 0 or 1.


@dataclass(frozen=True)
class DecodingGraph:
    """Edges sorted by their ends and then their observables. That order breaks ties."""

    num_detectors: int
    step_db: float
    edges: NDArray[np.int32]  # Rows of (low, high, length in steps, label).
    labels: Labels  # The observables that each label flips.
    component: NDArray[np.int32]  # By detector, numbered before any component is skipped.
    decoded: NDArray[np.bool_]  # By detector.
    flipped_detectors: NDArray[np.uint8]  # Flipped in every shot, by edges with p > 0.5.
    flipped_observables: NDArray[np.uint8]  # Flipped in every prediction, by the same.

    @property
    def num_observables(self) -> int:
        return len(self.flipped_observables)

    @property
    def is_noiseless(self) -> bool:
        return bool(self.decoded.all() and (self.edges[:, 1] == BOUNDARY).all())


def build_graph(weighted: WeightedEdges, *, step_db: float, skip_unobserved: bool) -> DecodingGraph:
    flips_any = np.array([bool(label) for label in weighted.labels])[weighted.label]
    kept = np.isfinite(weighted.weight_db) & (flips_any | (weighted.high != BOUNDARY))
    component = _components(weighted.num_detectors, weighted.low[kept], weighted.high[kept])
    decoded = np.ones(weighted.num_detectors, dtype=np.bool_)
    # With no errors at all nothing is skipped, so that events are refused.
    if skip_unobserved and (weighted.high[kept] != BOUNDARY).any():
        observed_ends = weighted.high[kept & flips_any & (weighted.high != BOUNDARY)]
        decoded = np.isin(component, component[observed_ends])
        kept &= np.append(decoded, True)[weighted.high]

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
    )


def _components(count: int, low: NDArray[np.int32], high: NDArray[np.int32]) -> NDArray[np.int32]:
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
