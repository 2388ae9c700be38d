"""The inequivalent boundaries of a graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph


@dataclass(frozen=True)
class Boundary:
    """The boundary edges of one component that are logically alike."""

    component: int
    """Boundaries in different components have no gap between them."""
    observables: tuple[int, ...]
    """A path between two boundaries flips the observables that just one of them lists."""
    detectors: tuple[int, ...]
    """The detectors with an edge to it."""


def find_boundaries(
    graph: DecodingGraph, observable_survey: _native.Survey
) -> tuple[tuple[Boundary, ...], NDArray[np.int32]]:
    """The boundaries of components that have at least two, and each boundary edge's, or -1."""
    if observable_survey.has_bulk_loops:
        raise ValueError(
            "This model has logical loops in the bulk, away from any boundary, so gaps between "
            "boundaries have no meaning. Use decode_soft, which gives a gap for each observable."
        )
    detectors = graph.edges[graph.edges[:, 0] == BOUNDARY, 1].tolist()
    flips: list[list[int]] = [[] for _ in detectors]
    for k in sorted({k for label in np.unique(graph.edges[:, 3]) for k in graph.labels[label]}):
        for edge in np.flatnonzero(observable_survey.loops(k).boundary_of_edge() == 0).tolist():
            flips[edge].append(k)

    classes: dict[int, dict[tuple[int, ...], list[int]]] = {}
    for edge, detector in enumerate(detectors):
        if detector != BOUNDARY:
            in_component = classes.setdefault(int(graph.component[detector]), {})
            in_component.setdefault(tuple(flips[edge]), []).append(edge)

    boundaries: list[Boundary] = []
    boundary_of_edge = np.full(len(detectors), -1, dtype=np.int32)
    for component, in_component in sorted(classes.items()):
        for observables, edges in sorted(in_component.items()) if len(in_component) > 1 else ():
            boundary_of_edge[edges] = len(boundaries)
            boundaries.append(Boundary(component, observables, tuple(detectors[e] for e in edges)))
    return tuple(boundaries), boundary_of_edge
