"""Hands a graph to the C++ engine."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpudecode import _native
from gpudecode.model.decoding_graph import DecodingGraph, WeightedEdges, build_graph
from gpudecode.model.reweighting import Reweighting


def make_engine(
    graph: DecodingGraph,
    tables: Reweighting | None,
    open_label: int = -1,
    cascade: _native.Cascade | None = None,
) -> _native.Engine:
    reweighting = None
    if tables is not None:
        reweighting = _native.Reweighting(
            native_graph(tables.first),
            tables.partners,
            tables.heralds,
            tables.herald_offers,
            tables.herald_first_offers,
            tables.herald_flips,
        )
    return _native.Engine(native_graph(graph, open_label), reweighting, cascade)


def native_graph(graph: DecodingGraph, open_label: int = -1) -> _native.Graph:
    flipped = np.packbits(graph.flipped_detectors, bitorder="little")
    return _native.Graph(
        graph.num_detectors,
        graph.edges,
        graph.labels,
        np.packbits(graph.decoded, bitorder="little"),
        flipped if flipped.any() else flipped[:0],
        graph.flipped_observables,
        open_label,
    )


def graphlike_distance(weighted: WeightedEdges) -> int | None:
    """The fewest edges that make a logical error."""
    unit = replace(weighted, weight_db=np.where(np.isfinite(weighted.weight_db), 2.0, np.inf))
    graph = build_graph(unit, step_db=1, skip_unobserved=True)
    shortest = int(make_engine(graph, None).survey_observables().bare().min(initial=_native.FAR))
    return None if shortest == _native.FAR else shortest // 2
