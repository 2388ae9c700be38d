"""What every decoder is built on: a graph, its options and its back ends."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, TypeAlias

import stim

from gpudecode.backends.auto import make_backend
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.graph.check_matrix import Columns, edges_of_columns
from gpudecode.graph.decoding_graph import DecodingGraph, build_graph
from gpudecode.graph.rounding import warn_if_differences_are_lost
from gpudecode.graph.stim_model import edges_of_model, text_of_model
from gpudecode.options import DecoderOptions
from gpudecode.shot_arrays import NoCorrection, ShotError

# The text of a detector error model, or a check matrix.
Source: TypeAlias = str | Columns


class DecoderCore:
    """`source` is None for a decoder whose pickle held only the graph."""

    def __init__(
        self, graph: DecodingGraph, options: DecoderOptions, source: Source | None
    ) -> None:
        self.graph = graph
        self.options = options
        self.source = source
        self.cpu = CpuBackend(graph, threads=options.threads)
        self.backend = make_backend(self.cpu, options)

    @classmethod
    def build(cls, source: Source, options: DecoderOptions) -> DecoderCore:
        step_db = float(options.step_db)
        if isinstance(source, Columns):
            edges = edges_of_columns(source, ignore_hyperedges=options.ignore_hyperedges)
        else:
            edges = edges_of_model(source, ignore_hyperedges=options.ignore_hyperedges)
        # A model's weights have a known scale, so coarse steps for it are a choice.
        if isinstance(source, Columns) or step_db <= DecoderOptions.step_db:
            warn_if_differences_are_lost(edges.weight_db, step_db)
        graph = build_graph(edges, step_db=step_db, skip_unobserved=options.skip_unobserved)
        return cls(graph, options, source)

    @classmethod
    def of_model(cls, dem: stim.DetectorErrorModel, **options: Any) -> DecoderCore:
        return cls.build(text_of_model(dem), DecoderOptions(**options))

    @property
    def repetitions(self) -> int:
        return self.source.repetitions if isinstance(self.source, Columns) else 1

    def run(self, shots: Any, request: Request) -> Decoded:
        """`shots` has passed `checked_shots`."""
        try:
            return self.backend.decode(shots, request)
        except NoCorrection as error:
            if not self.graph.is_noiseless:
                raise
            raise ShotError(
                error.shot,
                "has detection events, but the model has no errors that could cause any. Is it the "
                "noiseless circuit? Build the decoder from the noisy circuit or its model.",
            ) from None

    def state(self) -> dict[str, Any]:
        """Plain values only, so that a stored pickle names no private class."""
        source = dict(vars(self.source)) if isinstance(self.source, Columns) else self.source
        return {"graph": dict(vars(self.graph)), "options": asdict(self.options), "source": source}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> DecoderCore:
        source = state.get("source")
        return cls(
            DecodingGraph(**state["graph"]),
            DecoderOptions(**state["options"]),
            Columns(**source) if isinstance(source, dict) else source,
        )
