"""Correlated PyMatching as the strong decoder of one shape of window."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any

import numpy as np
import stim

from gpudecode.model.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges


class WindowMatcher:
    """Takes a window's events, and gives the graph's edges in the matching."""

    def __init__(self, weighted: WeightedEdges, graph: DecodingGraph) -> None:
        self._weighted = weighted
        self._graph_edge = graph.edge_at(len(weighted.low)).tolist()
        self._lock = threading.Lock()

    def __call__(self, events: list[int]) -> list[int]:
        shot = np.zeros(self._weighted.num_detectors, np.uint8)
        shot[events] = 1
        with self._lock:
            matched = self._matcher.decode_to_edges_array(shot, enable_correlations=True)
        found = (
            self._graph_edge[self._likeliest[min(pair), max(pair)]] for pair in matched.tolist()
        )
        return [edge for edge in found if edge >= 0]

    @cached_property
    def _likeliest(self) -> dict[tuple[int, int], int]:
        """By its ends. PyMatching has no place for parallel edges."""
        edges = self._weighted
        order = np.argsort(-edges.weight_db, kind="stable")
        order = order[np.isfinite(edges.weight_db[order]) & (edges.high[order] != BOUNDARY)]
        ends = zip(edges.low[order].tolist(), edges.high[order].tolist(), strict=True)
        return dict(zip(ends, order.tolist(), strict=True))

    @cached_property
    def _matcher(self) -> Any:
        """PyMatching uses only each edge's chance and each pair's, so a model of those will do."""
        import pymatching

        edges = self._weighted
        names = {
            edge: " ".join(f"D{end}" for end in ends if end != BOUNDARY)
            for ends, edge in self._likeliest.items()
        }
        alone = (1 / (1 + 10 ** (edges.weight_db.clip(0, 300) / 10))).tolist()
        lines = [f"detector D{edges.num_detectors - 1}"]
        for a, b, chance in zip(*(column.tolist() for column in edges.joint or ()), strict=True):
            if a in names and b in names and chance < 0.5:
                lines.append(f"error({chance!r}) {names[a]} ^ {names[b]}")
                for edge in a, b:
                    alone[edge] = (alone[edge] - chance) / (1 - 2 * chance)
        lines += [f"error({max(alone[edge], 1e-30)!r}) {name}" for edge, name in names.items()]
        model = stim.DetectorErrorModel("\n".join(lines))
        return pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
