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
from gpudecode.model.hypergraph.part_tables import WindowPlaces
from gpudecode.model.layout import Calibration
from gpudecode.model.model import Model
from gpudecode.model.weights import chances_of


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
        self,
        faults: Faults,
        places: tuple[WindowPlaces, WindowPlaces],
        usual: HypergraphEngine,
        threads: int | None,
    ) -> None:
        bases = split_bases(faults) if usual.bases else None
        options = replace(usual.options, threads=threads)
        # All that the first pass decides is heard, in the buffer too.
        main, self._other = places
        uncommitted = self._other._replace(first_of_buffer=self._other.end)
        self._planner = Planner(faults, bases, options, windows=(main, uncommitted))
        self._cpu = self._planner.on_cpu(options.effort or 0, usual.care)
        self._usual = usual

    def decode(self, events: NDArray[np.uint8], wants_gaps: bool) -> tuple[Any, NDArray[np.uint8]]:
        """What is found of the columns that start before the buffer, and the events they flip."""
        from scipy.sparse import vstack

        plan: Any = self._cpu.plan
        width = events.shape[1]
        events = np.pad(events, ((0, 0), (0, plan.faults.num_detectors - width)))
        request = Request(gap="bounded", calibration=self._calibration) if wants_gaps else Request()
        found, columns = self._cpu.correct(events, request)
        parts = [part.tables.faults.detectors for part in (plan.main, plan.whole) if part]
        flipped = (columns.matrix(sum(part.shape[0] for part in parts)) @ vstack(parts)).toarray()
        if first := self._planner.first:  # The next window's first pass needs its own past too.
            chosen = self._first_pass.correct(events, Request())[1].matrix(len(first.weights))
            kept = np.flatnonzero(self._starts < self._other.first_of_buffer)
            own = (first.check_of_detector >= 0) & (self._planner.main.check_of_detector < 0)
            flipped[:, own] = (chosen[:, kept] @ first.faults.detectors[kept]).toarray()[:, own]
        return found, flipped[:, :width] & 1

    @cached_property
    def _calibration(self) -> Calibration:
        """That of a few rounds, whose answers are smaller than a window's."""
        rule, own, usual = self._usual.calibration, self._planner.faults, self._usual.plan.faults
        ratio = chances_of(usual.weight_db).sum() / (chances_of(own.weight_db).sum() + 1e-300)
        slopes = {
            name: round(rule.fields[name] * min(ratio, 9)) for name in ("per_size", "easy_per_size")
        }
        return replace(rule, fields=rule.fields | slopes)

    @cached_property
    def _starts(self) -> NDArray[np.int32]:
        """By column of the first pass: its first detector."""
        assert self._planner.first is not None
        detectors = self._planner.first.faults.detectors
        return np.asarray(np.minimum.reduceat(detectors.indices, detectors.indptr[:-1]))

    @cached_property
    def _first_pass(self) -> Any:
        assert self._planner.first is not None
        return self._planner.alone(self._planner.first, FIRST_PASS)
