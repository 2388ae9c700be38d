"""The cascade on one shape of window of a model with hyperedges."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.protocol import Request
from gpudecode.common.options import DecoderOptions, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.engines.hypergraph import HypergraphEngine, Planner
from gpudecode.engines.schedules import FIRST_PASS
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.bases import split_bases
from gpudecode.model.hypergraph.part_tables import WindowEnd
from gpudecode.model.model import Model


def engine_for_windows(
    probe: Model, options: DecoderOptions, effort: int
) -> HypergraphEngine | None:
    """What the cascade makes of a few rounds of the model, if it keeps their errors whole."""
    is_graph = options.ignore_hyperedges or probe.is_graphlike or probe.heralds(options)
    if options.method not in ("auto", "hypergraph") or (is_graph and _has_edges(probe, options)):
        return None
    engine = build_engine(probe, with_cascade(replace(options, backend="cpu"), True, effort))
    if not isinstance(engine, HypergraphEngine):
        return None
    if probe.heralds(options):
        raise ValueError(
            "The model has both heralds and hyperedges, which windows cannot take together. "
            "Use CascadeDecoder: it takes a long shot a tile at a time."
        )
    return engine


def _has_edges(probe: Model, options: DecoderOptions) -> bool:
    try:
        probe.edges(options)
    except ValueError:
        return False
    return True


class HypergraphWindow:
    """It takes the shortcuts that `usual` does. Its detectors are in the order of time."""

    def __init__(
        self, faults: Faults, end: WindowEnd, usual: HypergraphEngine, threads: int | None
    ) -> None:
        bases = split_bases(faults) if usual.bases else None
        options = replace(usual.options, threads=threads)
        self._planner = Planner(faults, bases, options, end=end)
        self._cpu = self._planner.on_cpu(options.effort or 0, usual.care)

    def decode(self, events: NDArray[np.uint8]) -> tuple[Any, NDArray[np.uint8]]:
        """What is found of the columns that start before the buffer, and the events they flip."""
        from scipy.sparse import vstack

        plan: Any = self._cpu.plan
        found, columns = self._cpu.correct(events, Request(gap="bounded"))
        parts = [part.tables.faults.detectors for part in (plan.main, plan.whole) if part]
        flipped = (columns.matrix(sum(part.shape[0] for part in parts)) @ vstack(parts)).toarray()
        if first := self._planner.first:  # The next window's first pass needs its own past too.
            chosen = self._first_pass.correct(events, Request())[1].matrix(len(first.weights))
            own = (first.check_of_detector >= 0) & (self._planner.main.check_of_detector < 0)
            flipped[:, own] = (chosen @ first.faults.detectors).toarray()[:, own]
        return found, flipped & 1

    @cached_property
    def _first_pass(self) -> Any:
        assert self._planner.first is not None
        return self._planner.alone(self._planner.first, FIRST_PASS)
