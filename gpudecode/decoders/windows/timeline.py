"""A model in rounds, and the size of window that suits it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.options import DecoderOptions, warn
from gpudecode.decoders.windows.clocks import Layout, find_clock, given_clock
from gpudecode.model.graph.plan import graphlike_distance
from gpudecode.model.loops import Keeper
from gpudecode.model.model import Model

FEWEST_PASSES = 8
_SPANS_WITH_HYPEREDGES = 4
_OVERRIDE = "Say what time is with detector_rounds=: a coordinate's index, a function or a list."


@dataclass(frozen=True)
class Timeline:
    layout: Layout
    rounds: NDArray[np.int64]  # By detector.

    @property
    def num_rounds(self) -> int:
        return max(1, int(self.rounds.max(initial=0)) + 1)

    def furthest_reach(self, edges: int) -> int:
        """The most rounds that a path of so many edges advances."""
        low, high = self.layout.links
        furthest = self.rounds.copy()
        for _ in range(edges):
            before = furthest.copy()
            np.maximum.at(furthest, low, before[high])
            np.maximum.at(furthest, high, before[low])
        return int((furthest - self.rounds).max(initial=0))


class TimedModel:
    """Settles what time is, and then makes timelines with any number of passes of each loop."""

    def __init__(
        self,
        model: Model,
        detector_rounds: Any,
        options: DecoderOptions,
        *,
        keeps_errors_whole: bool = False,
    ) -> None:
        self._model, self._keeps_errors_whole = model, keeps_errors_whole
        # Correlations change no edge's ends, and cost time to find.
        heard = options.reads_heralds if options.use_heralds is False else options.use_heralds
        self._probing = replace(options, correlated=False, use_heralds=heard)
        given = None if detector_rounds is None else given_clock(detector_rounds)
        has_indices = isinstance(heard, tuple) and len(heard) > 0
        self._cuts = (given is None or given.allows_cutting) and not has_indices
        layout = self._layout(lambda _, count: min(count, FEWEST_PASSES), self._probing)
        self._clock = given or find_clock(layout)
        self.probe = self._timed(layout)  # A few passes are enough to show a loop's rounds.

    def timeline(self, keep: Keeper, options: DecoderOptions) -> Timeline:
        return self._timed(self._layout(keep, options))

    def usual_window_size(self) -> int:
        """The rounds that as many edges as the distance can cross."""
        if self._keeps_errors_whole:  # Such a model's distance is too hard to find.
            return _SPANS_WITH_HYPEREDGES * (1 + self.probe.furthest_reach(1))
        distance, probe = self._distance, self.probe
        if probe.layout.loops and distance:
            longer = self._with_passes(FEWEST_PASSES + 4)
            distance = distance if graphlike_distance(longer.layout.edges) == distance else None
        if distance is None:
            raise ValueError(
                "The model has no logical error, or its shortest runs through all its rounds, so "
                "its distance is no guide to a window's size. Give both commit_rounds and "
                "buffer_rounds."
            )
        span = probe.furthest_reach(1)
        if span <= 1:
            return distance
        steps = [loop.rounds_per_pass(probe.rounds) for loop in probe.layout.loops.values()]
        passes = max((math.ceil(distance * span / max(1, step)) for step in steps), default=0)
        return max(distance, self._with_passes(passes + 4).furthest_reach(distance))

    def warn_of_poor_windows(
        self, window_rounds: int, *, is_chosen: bool, whole: Timeline | None
    ) -> None:
        """`whole` is the timeline, if it became one window."""
        if whole is not None and self._distance:
            depth = _depth(whole.layout)
            if depth > 4 * self._distance and not (is_chosen and window_rounds >= depth):
                warn(
                    f"The model is {depth} edges long, but has only {whole.num_rounds} rounds for "
                    f"windows of {window_rounds}, so it is decoded as one window. {_OVERRIDE}"
                )
        elif self._clock.is_guess and self._distance:
            slabs = self.probe.rounds // window_rounds
            if not self.probe.layout.has_logical_loop_within(slabs):
                warn(
                    "No window holds a logical loop, so their gaps will flag nothing. They may be "
                    f"cut in space, and not in time. Use larger windows. {_OVERRIDE}"
                )

    @cached_property
    def _distance(self) -> int | None:
        return graphlike_distance(self.probe.layout.edges)

    def _with_passes(self, passes: int) -> Timeline:
        if not self.probe.layout.loops:
            return self.probe
        return self.timeline(lambda _, count: min(count, passes), self._probing)

    def _layout(self, keep: Keeper, options: DecoderOptions) -> Layout:
        model, loops = self._model.shortened(keep) if self._cuts else (self._model, {})
        return Layout(model, loops, options, self._keeps_errors_whole)

    def _timed(self, layout: Layout) -> Timeline:
        times = self._clock.read(layout)
        if (missing := np.flatnonzero(np.isnan(times) & layout.needs_time)).size:
            at = layout.coordinates[missing[0]]
            has = f"only the coordinates {at}" if at else "no coordinates"
            raise ValueError(
                f"Detector {missing[0]} has {has}, so its round is unknown. {_OVERRIDE}"
            )
        return Timeline(layout, layout.rounds_of(times))


def _depth(layout: Layout) -> int:
    """About the most edges between two detectors: from the first of a component, and back."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components, dijkstra

    count, (low, high) = layout.edges.num_detectors, layout.links
    if not len(low):
        return 0
    links = csr_matrix((np.ones(len(low)), (low, high)), (count, count))
    starts = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    for _ in range(2):
        hops = dijkstra(links, directed=False, indices=starts, unweighted=True, min_only=True)
        hops[np.isinf(hops)] = 0
        starts = hops.argmax(keepdims=True)
    return int(hops.max())
