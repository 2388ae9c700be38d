"""What every decoder is built on: a graph, its options and its back ends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.backends.auto import make_backend
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.common.options import DecoderOptions
from gpudecode.model.cascade.graphlike import GraphCascade, choose_schedule
from gpudecode.model.check_matrix import DB_PER_NAT, Columns, edges_of_columns
from gpudecode.model.decoding_graph import DecodingGraph, WeightedEdges, build_graph
from gpudecode.model.edge_columns import EdgeColumns
from gpudecode.model.hypergraph.cascade import HypergraphCascade
from gpudecode.model.hypergraph.routing import route
from gpudecode.model.reweighting import Reweighting, build_reweighting
from gpudecode.model.rounding import warn_if_differences_are_lost
from gpudecode.model.stim_model import edges_of_model, text_of_model, warn_if_heralds_are_misread
from gpudecode.shots.arrays import (
    NoCorrection,
    ShotError,
    ShotShape,
    beside,
    is_on_device,
    numbered_from,
)
from gpudecode.shots.weights import ShotWeights, checked_weights, flipped_by

# The text of a detector error model, or a check matrix.
Source: TypeAlias = str | Columns


def edges_of_source(source: Source, options: DecoderOptions) -> WeightedEdges:
    if isinstance(source, Columns):
        if isinstance(options.use_heralds, tuple) and options.use_heralds:
            raise ValueError(
                "use_heralds takes indices only with a model or a circuit. With a check matrix, "
                "give each shot's erased columns a weight of 0 in edge_weights."
            )
        return edges_of_columns(source, ignore_hyperedges=options.ignore_hyperedges)
    return edges_of_model(source, options)


def shape_of_shots(source: Source | None, num_detectors: int) -> ShotShape:
    if isinstance(source, Columns):
        return ShotShape(num_detectors, source.repetitions, source.boundary_nodes)
    return ShotShape(num_detectors)


class DecoderCore:
    """`source` is None for a decoder whose pickle held only the graph.

    With a `hypergraph`, the graph has no edges and gives only the shape of shots.
    """

    def __init__(
        self,
        graph: DecodingGraph,
        options: DecoderOptions,
        source: Source | None,
        reweighting: Reweighting | None = None,
        cascade: GraphCascade | HypergraphCascade | None = None,
    ) -> None:
        self.hypergraph = cascade if isinstance(cascade, HypergraphCascade) else None
        self.graph = graph
        self.options = options
        self.source = source
        self.shots = shape_of_shots(source, graph.num_detectors)
        self.cpu = CpuBackend(graph, reweighting, cascade=cascade, threads=options.threads)
        self.backend = make_backend(self.cpu, options)
        self._variants: dict[DecoderOptions, DecoderCore] = {}

    @classmethod
    def build(cls, source: Source, options: DecoderOptions, *, warns: bool = True) -> DecoderCore:
        step_db, whole = float(options.step_db), None
        if options.effort is not None:
            source, whole = route(source, options)
        if whole and options.effort is not None:
            own = HypergraphCascade(whole, step_db, options.effort, splits=options.skip_unobserved)
            if warns and step_db <= DecoderOptions.step_db:
                warn_if_differences_are_lost(whole.weight_db, step_db)
            return cls(own.graph(), options, source, None, own)
        edges = edges_of_source(source, options)
        # A model's weights have a known scale, so coarse steps for it are a choice.
        if warns and (isinstance(source, Columns) or step_db <= DecoderOptions.step_db):
            warn_if_differences_are_lost(edges.weight_db, step_db)
        if warns and isinstance(source, str):
            warn_if_heralds_are_misread(source, edges, options)
        skips = options.skip_unobserved or options.effort is not None
        graph = build_graph(edges, step_db=step_db, skip_unobserved=skips)
        tables, cascade = build_reweighting(edges, graph), None
        if options.effort is not None:
            schedule = choose_schedule(edges, graph, tables, options.effort)
            cascade = GraphCascade(edges, graph, tables, schedule)
        return cls(graph, options, source, tables, cascade)

    @classmethod
    def of_model(cls, dem: stim.DetectorErrorModel, **options: Any) -> DecoderCore:
        return cls.build(text_of_model(dem), DecoderOptions(**options))

    def variant(self, **changes: Any) -> DecoderCore:
        """The same model with other options, built on first use."""
        options = replace(self.options, **changes)
        if options == self.options:
            return self
        if options not in self._variants:
            self._variants[options] = DecoderCore.build(self._known_source(), options, warns=False)
        return self._variants[options]

    @property
    def has_heralds(self) -> bool:
        return self.cpu.reweighting is not None and len(self.cpu.reweighting.heralds) > 0

    @cached_property
    def columns(self) -> EdgeColumns:
        source = self._known_source()
        own = source if isinstance(source, Columns) else None
        return EdgeColumns(edges_of_source(source, self.options), own, self.graph.step_db)

    def run(self, shots: Any, request: Request, edge_weights: Any = None) -> Decoded:
        """`shots` has passed `checked_shots`."""
        if edge_weights is None:
            try:
                return self.backend.decode(shots, request)
            except NoCorrection as error:
                raise self.explained(error) from None
        core, weights = self.with_weights(edge_weights, len(shots))
        on_host = shots.get() if is_on_device(shots) else shots
        assumed, packed = weights.assumed(core.columns), request.packed_shots
        events = flipped_by(assumed, core.columns.check_matrix, on_host, packed=packed)
        found = core.backend.decode(events, replace(request, weights=weights))
        found.predictions[:] = flipped_by(
            assumed,
            core.columns.faults_matrix,
            found.predictions,
            packed=request.packed_predictions,
        )
        for shot, rebuilt in core.rebuilt(weights):
            with numbered_from(shot):
                alone = rebuilt.cpu.decode(on_host[shot : shot + 1], request)
            for array, row in zip(vars(found).values(), vars(alone).values(), strict=True):
                if array is not None:
                    array[shot] = row[0]
        return Decoded(*(a if a is None else beside(shots, a) for a in vars(found).values()))

    def with_weights(self, edge_weights: Any, num_shots: int) -> tuple[DecoderCore, ShotWeights]:
        """The checked weights, and the core that is to take them."""
        if self.cpu.reweighting is not None:
            raise ValueError(
                "edge_weights cannot be combined with correlated=True or use_heralds=True, which "
                "set each shot's weights themselves. Use a decoder without them."
            )
        matrix = checked_weights(edge_weights, num_shots, len(self.columns.weights))
        is_whole = isinstance(matrix, np.ndarray) and not self.columns.is_plain.all()
        core = self._with_every_edge if is_whole else self
        marks = np.zeros(num_shots, np.uint8)
        return core, ShotWeights(matrix, core._graph_edges, marks, core.columns.twins)

    def rebuilt(self, weights: ShotWeights) -> Iterator[tuple[int, DecoderCore]]:
        """A core for each shot whose weights change more of the graph than its lengths."""
        for shot in np.flatnonzero(weights.needs_rebuilding).tolist():
            row = weights.row(shot, self.columns.weights)
            yield shot, self._of_weights(row, replace(self.options, backend="cpu"))

    def explained(self, error: NoCorrection) -> ShotError:
        if self.hypergraph:
            return NoCorrection(
                error.shot,
                "has no correction: no set of the model's errors causes its detection events. "
                "Check that the shots come from this model.",
            )
        if not self.graph.is_noiseless:
            return error
        return ShotError(
            error.shot,
            "has detection events, but the model has no errors that could cause any. Is it the "
            "noiseless circuit? Build the decoder from the noisy circuit or its model.",
        )

    def state(self) -> dict[str, Any]:
        """Plain values only, so that a stored pickle names no private class."""
        source = dict(vars(self.source)) if isinstance(self.source, Columns) else self.source
        return {"graph": dict(vars(self.graph)), "options": asdict(self.options), "source": source}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> DecoderCore:
        source, options = state.get("source"), DecoderOptions(**state["options"])
        if isinstance(source, str) and options.reads_heralds:
            return cls.build(source, options, warns=False)
        source = Columns(**source) if isinstance(source, dict) else source
        return cls(DecodingGraph(**state["graph"]), options, source)

    @cached_property
    def _graph_edges(self) -> NDArray[np.int32]:
        return self.columns.graph_edges(self.graph)

    @cached_property
    def _with_every_edge(self) -> DecoderCore:
        """Dense weights replace the impossible and the likely edges too."""
        weights = self.columns.weights
        return self._of_weights(np.where(np.isfinite(weights), np.abs(weights), 1), self.options)

    def _of_weights(self, weights: NDArray[np.float64], options: DecoderOptions) -> DecoderCore:
        columns = replace(self.columns.columns, weights=weights, weight_db=DB_PER_NAT * weights)
        return DecoderCore.build(columns, options, warns=False)

    def _known_source(self) -> Source:
        if self.source is None:
            raise ValueError(
                "This decoder comes from a pickle that holds only its rounded graph, which is not "
                "enough for this. Build it again from its model."
            )
        return self.source
