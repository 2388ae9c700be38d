"""Union-Find on a graph: plain or correlated, with heralds, or with priors for each shot."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.corrections import find_corrections
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.check_matrix import MatrixModel
from gpudecode.model.graph.decoding_graph import DecodingGraph, WeightedEdges, build_graph
from gpudecode.model.graph.edge_columns import EdgeColumns
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.graph.reweighting import build_reweighting
from gpudecode.model.model import Model, model_from_state
from gpudecode.model.weights import DB_PER_NAT
from gpudecode.shots.arrays import (
    NoCorrection,
    ShotError,
    beside,
    numbered_from,
    on_the_host,
)
from gpudecode.shots.weights import ShotWeights, checked_weights, flipped_by


class GraphEngine(NativeEngine):
    """What Union-Find shares with the cascade that is built on it."""

    def __init__(self, model: Model, options: DecoderOptions, cpu: CpuBackend) -> None:
        super().__init__(model, options, cpu)
        self.graph = cpu.graph_plan.graph
        self._variants: dict[DecoderOptions, UnionFindEngine] = {}

    def union_find(self, **changes: Any) -> UnionFindEngine:
        """On the same model with other options, built on first use."""
        options = replace(self.options, effort=None, **changes)
        if options == self.options and isinstance(self, UnionFindEngine):
            return self
        if options not in self._variants:
            self._variants[options] = UnionFindEngine.build(self.model, options)
        return self._variants[options]

    @cached_property
    def edge_columns(self) -> EdgeColumns:
        edges = self.model.edges(self.options, for_cascade=self.cpu.plan.has_stages)
        own = None if self.model.has_parts else self.model.as_matrix()[0]
        return EdgeColumns(edges, own, self.graph.step_db)

    @property
    def columns(self) -> MatrixModel:
        return self.edge_columns.columns

    def correct(self, shots: Any, packed: bool, priors: Any = None) -> Any:
        return find_corrections(self, shots, packed, priors)

    def for_splitting(self) -> NativeEngine:
        return self

    def explained(self, error: NoCorrection) -> ShotError:
        if not self.graph.is_noiseless:
            return error
        return ShotError(
            error.shot,
            "has detection events, but the model has no errors that could cause any. Is it the "
            "noiseless circuit? Build the decoder from the noisy circuit or its model.",
        )


class UnionFindEngine(GraphEngine):
    has_statistics = True

    @classmethod
    def build(
        cls, model: Model, options: DecoderOptions, edges: WeightedEdges | None = None
    ) -> UnionFindEngine:
        edges, step_db = edges or model.edges(options), float(options.step_db)
        graph = build_graph(edges, step_db=step_db, skip_unobserved=options.skip_unobserved)
        plan = GraphPlan(graph, build_reweighting(edges, graph))
        return cls(model, options, CpuBackend(plan, threads=options.threads))

    @property
    def has_heralds(self) -> bool:
        tables = self.cpu.graph_plan.reweighting
        return tables is not None and len(tables.heralds) > 0

    def decode(self, shots: Any, request: Request, priors: Any = None) -> Decoded:
        if priors is None:
            return super().decode(shots, request)
        engine, weights = self.with_priors(priors, len(shots))
        on_host = on_the_host(shots)
        assumed, columns = weights.assumed(engine.edge_columns), engine.columns
        events = flipped_by(assumed, columns.check_matrix, on_host, packed=request.packed_shots)
        found = engine.backend.decode(events, replace(request, weights=weights))
        found.predictions[:] = flipped_by(
            assumed, columns.faults_matrix, found.predictions, packed=request.packed_predictions
        )
        for shot, rebuilt in engine.rebuilt(weights):
            with numbered_from(shot):
                alone = rebuilt.cpu.decode(on_host[shot : shot + 1], request)
            for array, row in zip(vars(found).values(), vars(alone).values(), strict=True):
                if array is not None:
                    array[shot] = row[0]
        return Decoded(*(a if a is None else beside(shots, a) for a in vars(found).values()))

    def with_priors(self, priors: Any, num_shots: int) -> tuple[UnionFindEngine, ShotWeights]:
        """The checked weights, and the engine that is to take them."""
        if self.cpu.graph_plan.reweighting is not None:
            raise ValueError(
                "edge_weights cannot be combined with correlated=True or use_heralds=True, which "
                "set each shot's weights themselves. Use a decoder without them."
            )
        matrix = checked_weights(priors, num_shots, len(self.columns.weights))
        is_whole = isinstance(matrix, np.ndarray) and not self.edge_columns.is_plain.all()
        engine = self._with_every_edge if is_whole else self
        marks = np.zeros(num_shots, np.uint8)
        return engine, ShotWeights(matrix, engine._graph_edges, marks, engine.edge_columns.twins)

    def rebuilt(self, weights: ShotWeights) -> Iterator[tuple[int, UnionFindEngine]]:
        """An engine for each shot whose weights change more of the graph than its lengths."""
        for shot in np.flatnonzero(weights.needs_rebuilding).tolist():
            row = weights.row(shot, self.columns.weights)
            yield shot, self._of_weights(row, replace(self.options, backend="cpu"))

    def state(self) -> dict[str, Any]:
        source = self.model.state()
        return {"graph": dict(vars(self.graph)), "options": asdict(self.options), "source": source}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> UnionFindEngine:
        source, options = state.get("source"), DecoderOptions(**state["options"])
        model: Any = _LostModel() if source is None else model_from_state(source)
        if isinstance(source, str) and options.reads_heralds:
            return cls.build(model, options)
        plan = GraphPlan(DecodingGraph(**state["graph"]))
        return cls(model, options, CpuBackend(plan, threads=options.threads))

    @cached_property
    def _graph_edges(self) -> NDArray[np.int32]:
        return self.edge_columns.graph_edges(self.graph)

    @cached_property
    def _with_every_edge(self) -> UnionFindEngine:
        """Dense weights replace the impossible and the likely edges too."""
        weights = self.columns.weights
        return self._of_weights(np.where(np.isfinite(weights), np.abs(weights), 1), self.options)

    def _of_weights(self, weights: NDArray[np.float64], options: DecoderOptions) -> UnionFindEngine:
        model = replace(self.columns, weights=weights, weight_db=DB_PER_NAT * weights)
        return UnionFindEngine.build(model, options)


class _LostModel:
    """The first release's pickles hold no model."""

    repetitions, boundary_nodes = 1, ()

    def state(self) -> None:
        return None

    def __getattr__(self, name: str) -> Any:
        raise ValueError(
            "This decoder comes from a pickle that holds only its rounded graph, which is not "
            "enough for this. Build it again from its model."
        )
