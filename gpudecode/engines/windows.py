"""Any engine as the decoder of one shape of window."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.engines.graph_schedules import plan_cascade
from gpudecode.engines.protocol import Engine
from gpudecode.engines.strong import CASCADE, CORRELATED
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.graph.decoding_graph import BOUNDARY, DecodingGraph, WeightedEdges
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.weights import chances_of
from gpudecode.model.writing import edge_text, write_model


class WindowSolver(NamedTuple):
    plan: GraphPlan
    # Stands in for the plan. It takes a window's events, and gives edges of the plan's graph.
    correct: Callable[[Sequence[int]], list[int]] | None = None


def solver_for_window(
    edges: WeightedEdges, plain: GraphPlan, strong: str | None, options: DecoderOptions, effort: int
) -> WindowSolver:
    graph = plain.graph
    if strong == CORRELATED:
        return WindowSolver(plain, WindowMatcher(edges, graph))
    if strong != CASCADE:
        return WindowSolver(plain)
    if options.method in ("auto", "graph"):  # It is known to be doubtful: there is no first stage.
        plan = plan_cascade(edges, graph, plain.reweighting, effort)
        return WindowSolver(replace(plan, open_label=plain.open_label))
    own = with_cascade(replace(options, backend="cpu", threads=1, use_heralds=False), True, effort)
    model = MatrixModel.of_rows(
        graph.num_detectors, graph.symptoms(), graph.edges[:, 2] * graph.step_db
    )
    return WindowSolver(plain, partial(_correct, build_engine(model, own, warns=False), graph))


def _correct(engine: Engine, graph: DecodingGraph, events: Sequence[int]) -> list[int]:
    shot = np.zeros((1, graph.num_detectors), np.uint8)
    shot[0, events] = graph.decoded[events]
    return list(engine.correct(shot, packed=False).indices.tolist())


class WindowMatcher:
    """Correlated PyMatching."""

    def __init__(self, weighted: WeightedEdges, graph: DecodingGraph) -> None:
        self._weighted = weighted
        self._graph_edge = graph.edge_at(len(weighted.low)).tolist()
        self._lock = threading.Lock()

    def __call__(self, events: Sequence[int]) -> list[int]:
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
        names = {edge: edge_text(ends) for ends, edge in self._likeliest.items()}
        alone = chances_of(edges.weight_db.clip(0, 300)).tolist()
        errors: list[tuple[Any, ...]] = []
        for a, b, chance in zip(*(column.tolist() for column in edges.joint or ()), strict=True):
            if a in names and b in names and chance < 0.5:
                errors.append((chance, names[a], names[b]))
                for edge in a, b:
                    alone[edge] = (alone[edge] - chance) / (1 - 2 * chance)
        errors += [(max(alone[edge], 1e-30), name) for edge, name in names.items()]
        model = write_model(edges.num_detectors, 0, errors)
        return pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
