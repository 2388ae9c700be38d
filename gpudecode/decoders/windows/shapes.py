"""Cuts the graph of a range of rounds out of a model."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.options import DecoderOptions
from gpudecode.model.graph.decoding_graph import (
    BOUNDARY,
    PairChances,
    WeightedEdges,
    build_graph,
    restricted_graph,
)
from gpudecode.model.graph.plan import GraphPlan
from gpudecode.model.graph.reweighting import build_reweighting
from gpudecode.model.loops import NO_ROUND

NOT_KEPT = -1


@dataclass(frozen=True)
class Cut:
    """A window's own model. Its detector 0 is `first_detector` in the whole."""

    first_detector: int
    weighted: WeightedEdges  # Its last label marks the edges to an open face.
    decoded: NDArray[np.bool_]
    in_first_pass: NDArray[np.bool_]
    flipped_detectors: NDArray[np.uint8]
    fates: NDArray[np.int32]  # By edge: rows of EdgeFate, in windows/schedule.h.
    in_buffer: NDArray[np.uint8]  # By detector, and then the boundary.

    def key(self) -> bytes:
        """Equal for alike windows, whose chances may differ by the order of their sums."""
        edges = self.weighted
        arrays: list[NDArray[Any]] = [edges.low, edges.high, edges.label, self.fates, self.decoded]
        arrays += [edges.weight_db.astype(np.float32), self.in_first_pass]
        arrays += [self.flipped_detectors, self.in_buffer]
        for pairs in filter(None, [edges.joint, edges.heralded]):
            arrays += [pairs.first, pairs.second, pairs.chance.astype(np.float32)]
        return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()

    def plan(self, step_db: float) -> GraphPlan:
        """Each flip that is assumed and not in a correction counts in one window only."""
        edges, owns = self.weighted, self.fates[:, 0] != NOT_KEPT
        components = np.zeros(edges.num_detectors, np.int32)  # The masks are given.
        graph = restricted_graph(edges, step_db, components, self.decoded)
        owned = replace(edges, label=np.where(owns, edges.label, 0))
        assumed = restricted_graph(owned, step_db, components, self.decoded).flipped_observables
        graph = replace(
            graph, flipped_detectors=self.flipped_detectors, flipped_observables=assumed
        )
        tables = build_reweighting(edges, graph, self.in_first_pass, owned.label)
        return GraphPlan(graph, tables, open_label=len(edges.labels) - 1)


class Cutter:
    def __init__(
        self,
        weighted: WeightedEdges,
        rounds: NDArray[np.int64],
        options: DecoderOptions,
        decoded: NDArray[np.bool_] | None = None,
    ) -> None:
        graph = build_graph(
            weighted, step_db=options.step_db, skip_unobserved=options.skip_unobserved
        )
        self.decoded = graph.decoded if decoded is None else decoded
        tables = build_reweighting(weighted, graph)
        self._in_first_pass = (
            np.zeros_like(self.decoded) if tables is None else tables.first.decoded
        )
        self.assumes_flips = bool(
            (weighted.weight_db < 0).any() or (tables and len(tables.herald_flips.items))
        )
        self._flipped = graph.flipped_detectors
        self._weighted, self._rounds = weighted, rounds
        self._is_read = (self.decoded | self._in_first_pass) & (rounds != NO_ROUND)

        high = np.append(rounds, 0)[weighted.high]
        low = np.where(weighted.low == BOUNDARY, high, np.append(rounds, 0)[weighted.low])
        self._earlier, self._later = np.minimum(low, high), np.maximum(low, high)
        self._earlier_end = np.where(
            (weighted.low != BOUNDARY) & (low <= high), weighted.low, weighted.high
        )
        self._later_end = np.where(low > high, weighted.low, weighted.high)
        # An error that is sure to happen is no edge, but its flips are still some window's.
        is_read = np.append(self._is_read, False)[weighted.high]
        listed = (weighted.weight_db < np.inf) & (weighted.high != BOUNDARY) & (high != NO_ROUND)
        listed &= is_read | (weighted.weight_db < 0)
        spans = (self._later - self._earlier)[listed & is_read & np.isfinite(weighted.weight_db)]
        self.longest_span = int(spans.max(initial=0))
        self._undetected = np.flatnonzero(weighted.high == BOUNDARY)
        self._edges = _ByRound(np.flatnonzero(listed), self._earlier)
        self._detectors = _ByRound(np.flatnonzero(self._is_read), rounds)
        self._joint, self._heralded = (
            None
            if pairs is None
            else _ByRound(np.arange(len(pairs.second)), self._earlier[pairs.second])
            for pairs in (weighted.joint, weighted.heralded)
        )

    def cut(self, lines: list[int], end: int, *, is_strong: bool = False) -> Cut:
        """The rounds from the first line to `end`. A commit region lies between each two lines.

        The weak decoder has committed nothing where only a strong one's first pass looks, so there
        the past face is open too.
        """
        whole, start = self._weighted, lines[0]
        since = start - self.longest_span
        edges = self._edges.between(since, end)
        is_past = self._earlier[edges] < start
        edges = edges[~is_past | (self._later[edges] >= start)]
        edges = np.concatenate([self._undetected, edges])
        edges = edges[np.lexsort((whole.label[edges], whole.high[edges], whole.low[edges]))]
        is_detected = whole.high[edges] != BOUNDARY
        earlier = self._earlier[edges]
        later = self._later[edges]
        is_past = is_detected & (earlier < start)
        is_open = is_past | (is_detected & (later >= end))
        is_closed = is_past & (np.append(self.decoded, True)[whole.high[edges]] | (not is_strong))

        heralded = _restricted(whole.heralded, self._heralded, since, end, edges, both=False)
        heralds, herald = np.unique(
            whole.high[heralded.first if heralded else []], return_inverse=True
        )
        members = self._detectors.between(start, end)
        read = np.concatenate([members, heralds])
        first, count = (int(read.min()), int(np.ptp(read)) + 1) if len(read) else (0, 0)

        inside = np.where(is_past, self._later_end[edges], self._earlier_end[edges])
        low = np.where(is_open, BOUNDARY, whole.low[edges])
        high = np.where(is_open, inside, whole.high[edges])
        is_member = np.append(self._is_read, False)[high]
        low, high = (
            np.where(is_member & (ends != BOUNDARY), ends - first, BOUNDARY) for ends in (low, high)
        )
        label = np.where(is_open, len(whole.labels), whole.label[edges])
        # Left in as impossible, because a herald's flip of such an edge still reaches this window.
        weight_db = whole.weight_db[edges]
        weight_db = np.where(
            is_closed | (is_detected & ~is_member), np.copysign(np.inf, weight_db), weight_db
        )

        window = np.searchsorted(lines, earlier, "right") - 1
        is_kept = np.where(is_detected, ~is_past & (earlier < lines[-1]), start == 0)
        crosses = is_kept & is_member & ~is_open & (later >= np.append(lines[1:], end)[window])
        fates = [
            np.where(is_kept, np.maximum(0, window), NOT_KEPT),
            np.where(crosses, self._later_end[edges] - first, -1),
        ]

        def padded(values: NDArray[Any], for_heralds: Any, dtype: Any = np.int32) -> NDArray[Any]:
            extra = np.broadcast_to(for_heralds, len(heralds))
            return np.concatenate([values, extra]).astype(dtype)

        if heralded:
            heralded = _in_order(len(edges) + herald, heralded.second, heralded.chance)
        p = whole.probability
        weighted = WeightedEdges(
            count,
            whole.num_observables,
            padded(low, BOUNDARY),
            padded(high, heralds - first),
            padded(label, 0),
            (*whole.labels, ()),
            padded(weight_db, np.inf, np.float64),
            probability=None if p is None else padded(p[edges], 0, np.float64),
            joint=_restricted(whole.joint, self._joint, since, end, edges, both=True),
            heralded=heralded,
        )
        in_window = np.zeros(count, bool)
        in_window[members - first] = True
        span = slice(first, first + count)
        return Cut(
            first,
            weighted,
            self.decoded[span] & in_window,
            self._in_first_pass[span] & in_window,
            self._flipped[span],
            np.column_stack([padded(column, -1) for column in fates]),
            np.append(self._rounds[span] >= lines[-1], False).astype(np.uint8),
        )


class _ByRound:
    def __init__(self, items: NDArray[np.intp], round_of: NDArray[np.int64]) -> None:
        self._items = items[np.argsort(round_of[items], kind="stable")]
        self._rounds = round_of[self._items]

    def between(self, start: int, end: int) -> NDArray[np.intp]:
        return self._items[slice(*np.searchsorted(self._rounds, [start, end]))]


def _restricted(
    pairs: PairChances | None,
    index: _ByRound | None,
    start: int,
    end: int,
    edges: NDArray[np.intp],
    *,
    both: bool,
) -> PairChances | None:
    """The pairs whose second edge is among `edges`, or both are. Those are numbered as there."""
    if pairs is None or index is None:
        return None
    near = index.between(start, end)
    first: NDArray[Any] = pairs.first[near]
    second: NDArray[Any] = pairs.second[near]
    kept = np.isin(second, edges) & (np.isin(first, edges) if both else True)
    order = np.argsort(edges)
    first = order[np.searchsorted(edges, first[kept], sorter=order)] if both else first[kept]
    second = order[np.searchsorted(edges, second[kept], sorter=order)]
    if both:
        first, second = np.minimum(first, second), np.maximum(first, second)
    return _in_order(first, second, pairs.chance[near][kept])


def _in_order(
    first: NDArray[Any], second: NDArray[Any], chance: NDArray[np.float64]
) -> PairChances:
    """So that alike windows are equal, whatever the order in which the model names their edges."""
    order = np.lexsort((second, first))
    return PairChances(first[order].astype(np.int32), second[order].astype(np.int32), chance[order])
