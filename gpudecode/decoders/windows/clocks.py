"""Ways to give each detector a time, and the choice of one for a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.options import DecoderOptions
from gpudecode.model.graph.decoding_graph import BOUNDARY, WeightedEdges
from gpudecode.model.graph.plan import graphlike_distance
from gpudecode.model.loops import NO_ROUND, Loop
from gpudecode.model.model import Model

Times = NDArray[np.float64]  # By detector, and NaN where it has none.

_LEAST_ORDER = 0.9  # The correlation of a time with the same times sorted.


@dataclass(frozen=True)
class Layout:
    """A model with its long loops cut short."""

    model: Model
    loops: dict[int, Loop]  # Those that were cut, by their place among the blocks.
    options: DecoderOptions
    keeps_errors_whole: bool = False

    @cached_property
    def edges(self) -> WeightedEdges:
        if not self.keeps_errors_whole:
            return self.model.edges(self.options)
        # Only to tell the time by: from an error's first detector to each of the others.
        detectors = self.model.faults().detectors.sorted_indices()
        low = np.repeat(
            np.append(detectors.indices, 0)[detectors.indptr[:-1]], np.diff(detectors.indptr)
        )
        low, high = np.unique(
            [np.where(low == detectors.indices, BOUNDARY, low), detectors.indices], axis=1
        )
        return WeightedEdges(detectors.shape[1], 0, low, high, 0 * low, ((),), np.ones(len(low)))

    @cached_property
    def coordinates(self) -> list[list[float]]:
        return self.model.coordinates()

    @cached_property
    def links(self) -> NDArray[np.int32]:
        """The two ends of each inner edge, as two rows."""
        inner = (self.edges.low != BOUNDARY) & np.isfinite(self.edges.weight_db)
        return np.stack([self.edges.low[inner], self.edges.high[inner]])

    @cached_property
    def is_herald(self) -> NDArray[np.bool_]:
        heralds = self.edges.heralds
        return heralds.mask if heralds else np.zeros(self.edges.num_detectors, np.bool_)

    @cached_property
    def needs_time(self) -> NDArray[np.bool_]:
        """All but heralds, and lone detectors that are never decoded, as unused heralds are."""
        edges = self.edges
        needs = np.full(edges.num_detectors, not self.options.skip_unobserved)
        needs[self.links] = True
        needs[edges.high[(edges.label > 0) & (edges.high != BOUNDARY)]] = True
        needs[self.is_herald] = False
        return needs

    def rounds_of(self, times: Times) -> NDArray[np.int64]:
        """A round is a distinct time."""
        rounds, is_timed = np.full(len(times), NO_ROUND), ~np.isnan(times) & ~self.is_herald
        rounds[is_timed] = np.unique(times[is_timed], return_inverse=True)[1]
        return rounds

    def has_logical_loop_within(self, slab: NDArray[np.int64]) -> bool:
        """Whether one is left once the edges between two slabs are cut."""
        edges, padded = self.edges, np.append(slab, 0)
        is_cut = (edges.low != BOUNDARY) & (padded[edges.low] != padded[edges.high])
        weight_db = np.where(is_cut, np.inf, edges.weight_db)
        return graphlike_distance(replace(edges, weight_db=weight_db)) is not None


class Clock(NamedTuple):
    read: Callable[[Layout], Times]
    allows_cutting: bool = True  # Loops may be cut short.
    is_guess: bool = False


def given_clock(given: Any) -> Clock:
    """From `detector_rounds`."""
    if isinstance(given, Integral) and not isinstance(given, bool):
        return Clock(partial(_coordinate, int(given)))
    # A function need not be linear, so a few passes of a loop say nothing of the rest.
    return Clock(partial(_mapped if callable(given) else _listed, given), allows_cutting=False)


def find_clock(probe: Layout) -> Clock:
    """The first that advances in every loop, and resolves the graph about as finely as any."""
    if (stated := probe.model.stated_rounds()) is not None:
        return Clock(lambda _: stated)
    needed = probe.needs_time
    width = min((len(probe.coordinates[at]) for at in np.flatnonzero(needed)), default=1)
    indices = [-1, *range(width)] if width else []
    axes = {index: probe.rounds_of(_coordinate(index, probe)) for index in indices}
    extents = {index: _extent(probe, rounds) for index, rounds in axes.items()}
    timely = [k for k in indices if probe.loops or _follows_order(axes[k][needed])]
    if width and not _has_repeats(probe):
        # Detectors may be listed by place. Time is then the one long axis that loops lie across.
        rivals = [extents[k] for k in range(width) if (axes[k] != axes[-1])[needed].any()]
        halves = (2 * axes[-1] > axes[-1].max(initial=0)).astype(np.int64)
        is_longest = not timely or extents[-1] > 2 * max(rivals, default=0)
        if -1 not in timely and is_longest and probe.has_logical_loop_within(halves):
            timely.insert(0, -1)
    clocks = [(Clock(partial(_coordinate, k), is_guess=k != -1), extents[k]) for k in timely]
    for read in [_visits] * bool(width) + [_layers]:
        clocks.append((Clock(read, is_guess=True), _extent(probe, probe.rounds_of(read(probe)))))
    best = max(extent for _, extent in clocks)
    return next(clock for clock, extent in clocks if 2 * extent >= best)


def _extent(probe: Layout, rounds: NDArray[np.int64]) -> float:
    """About how many edges it takes to cross all the rounds. 0 if a loop does not advance them."""
    if any(loop.rounds_per_pass(rounds) <= 0 for loop in probe.loops.values()):
        return 0
    spans = np.abs(np.subtract(*rounds[probe.links]))
    usual_span = np.quantile(spans[spans > 0], 0.9, method="lower") if spans.any() else 1
    return float(1 + rounds[probe.needs_time].max(initial=0) / usual_span)


def _follows_order(rounds: NDArray[np.int64]) -> bool:
    if not len(rounds) or rounds.min() == rounds.max():
        return True
    return bool(np.corrcoef(rounds, np.sort(rounds))[0, 1] >= _LEAST_ORDER)


def _has_repeats(layout: Layout) -> bool:
    places = [tuple(layout.coordinates[at]) for at in np.flatnonzero(layout.needs_time)]
    return len(set(places)) < 0.75 * len(places)


def _coordinate(index: int, layout: Layout) -> Times:
    return np.array(
        [at[index] if -len(at) <= index < len(at) else np.nan for at in layout.coordinates]
    )


def _visits(layout: Layout) -> Times:
    """For coordinates that are only places: a round ends when one of them comes again."""
    times, seen, now = np.full(len(layout.coordinates), np.nan), set[tuple[float, ...]](), 0
    starts = _starts_of_passes(layout)
    for detector in np.flatnonzero(layout.needs_time).tolist():
        place = tuple(layout.coordinates[detector])
        if place in seen or (starts and detector >= starts[-1]):
            seen, now = set(), now + 1
            starts = [start for start in starts if start > detector]
        seen.add(place)
        times[detector] = now
    return times


def _layers(layout: Layout) -> Times:
    """For detectors in the order of time: a round ends past all the neighbors of those before."""
    count, starts = layout.edges.num_detectors, _starts_of_passes(layout)
    reach = np.arange(count)
    np.maximum.at(reach, *layout.links)
    reach, times = np.maximum.accumulate(reach), np.full(count, np.nan)
    first, end = 0, int(np.argmax(layout.needs_time)) + 1 if count else 0
    while first < count:
        while starts and starts[-1] <= first:
            starts.pop()
        if starts and starts[-1] < end + (end - first) // 2:  # Leaves no sliver before a pass.
            end = starts[-1]
        times[first:end] = first
        first, end = end, max(end, int(reach[end - 1])) + 1
    return np.where(layout.needs_time, times, np.nan)


def _starts_of_passes(layout: Layout) -> list[int]:
    """Last first. A round starts at each, so that rounds repeat with their loop."""
    return [
        loop.first_detector + at * loop.detectors_per_pass
        for loop in reversed(layout.loops.values())
        for at in range(loop.passes, -1, -1)
    ]


def _mapped(function: Callable[[list[float]], Any], layout: Layout) -> Times:
    times = np.full(len(layout.coordinates), np.nan)
    for detector in np.flatnonzero(layout.needs_time).tolist():
        place = layout.coordinates[detector]
        try:
            time = function(place)
        except (IndexError, ValueError) as error:
            time = error
        if not (isinstance(time, Real) and np.isfinite(float(time))):
            raise ValueError(
                f"detector_rounds gave {time!r} for detector {detector}, at {place}. It must take "
                "a list of coordinates, and return a finite number."
            )
        times[detector] = time
    return times


def _listed(given: Any, layout: Layout) -> Times:
    times, count = np.asarray(given), layout.edges.num_detectors
    if times.shape != (count,) or times.dtype.kind not in "iuf" or not np.isfinite(times).all():
        raise ValueError(
            f"detector_rounds must hold a finite number for each of the {count} detectors, or be a "
            f"coordinate's index or a function. It has shape {times.shape} and type {times.dtype}."
        )
    return np.unique(times, return_inverse=True)[1].astype(np.float64)
