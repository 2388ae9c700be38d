"""Every window of a model: its shape, its detectors and its rounds."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cpu import shortcut_bits
from gpudecode.backends.protocol import Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.decoders.windows.shapes import Cut, Cutter
from gpudecode.decoders.windows.timeline import TimedModel, Timeline
from gpudecode.engines.windows import solver_for_window
from gpudecode.model.heralds import warn_if_heralds_are_misread
from gpudecode.model.loops import Loop

_MOST_WINDOWS = 20_000_000
# Columns of a window's row. The engine's Window has the first four, and then `forgets_below`.
_SHAPE, _FIRST, _STRONG_SHAPE, _STRONG_FIRST, _LEAST, _END = range(6)
_DETECTOR_COLUMNS = [_FIRST, _STRONG_FIRST, _LEAST, _END]


@dataclass(frozen=True)
class Schedule:
    walker: Any  # Takes shots through the windows.
    needs: NDArray[np.int64]  # By window: the detectors that must have come before it is decoded.
    rounds: NDArray[np.int64]  # By window: its first round, and the one after its last.
    num_detectors: int
    num_observables: int
    num_shapes: int
    only_window: Timeline | None  # If there is just one.


class GraphWalker:
    new_streams = _native.Streams

    def __init__(self, schedule: _native.Schedule) -> None:
        self.advance = schedule.advance

    def request(
        self, settings: GapSettings | None, step_db: float, without: Collection[str]
    ) -> _native.Request:
        gap, bound = (None, 0) if settings is None else (settings.gap, settings.bound_steps)
        return _native.Request(
            Request(gap=gap).gap_code, None, bound, step_db, shortcut_bits(without)
        )


class Scheduler:
    """Cuts windows from a model with short loops, and then repeats those that lie inside one."""

    def __init__(
        self, options: DecoderOptions, commit: int, buffer: int, strong: str | None, effort: int = 1
    ) -> None:
        self._effort = effort
        self._options, self._commit, self._buffer, self._strong = options, commit, buffer, strong
        self._redone = math.ceil(buffer / commit) if strong else 0
        self._shapes: list[_native.WindowShape] = []
        self._place_of: dict[tuple[bytes, bool], int] = {}

    def build(self, model: TimedModel) -> Schedule:
        timeline = model.timeline(partial(self._passes_to_keep, model.probe), self._options)
        span, total, short = self._prepare(timeline), timeline.num_rounds, timeline.layout.model
        count = 1 + max(0, math.ceil((total - self._buffer) / self._commit) - 1)
        if count > 1 and span > self._buffer:
            raise ValueError(
                f"An edge spans {span} rounds, which is longer than the buffer of "
                f"{self._buffer}. Use buffer_rounds={span} or more, or say what time is with "
                "detector_rounds=."
            )
        rows = np.array([self._row(at, at + 1 == count, total) for at in range(count)])
        detectors = short.num_detectors
        for loop in reversed(timeline.layout.loops.values()):
            rows = self._with_passes_put_back(rows, timeline, loop)
            total += loop.passes_left_out * loop.rounds_per_pass(timeline.rounds)
            detectors += loop.passes_left_out * loop.detectors_per_pass
        needs = np.maximum.accumulate(rows[:, _END])
        rows[:, _LEAST] = np.minimum.accumulate(np.append(rows[1:, _LEAST], detectors)[::-1])[::-1]
        starts = self._commit * np.arange(len(rows))
        rounds = np.column_stack([starts, np.minimum(starts + self._commit + self._buffer, total)])
        rounds.flags.writeable = False
        return Schedule(
            self._walker(np.ascontiguousarray(rows[:, :_END])),
            needs,
            rounds,
            detectors,
            short.num_observables,
            len(self._place_of),
            timeline if len(rows) == 1 else None,
        )

    def _prepare(self, timeline: Timeline) -> int:
        """Returns the most rounds that an error spans."""
        short, weighted = timeline.layout.model, timeline.layout.edges
        warn_if_heralds_are_misread(short, weighted.heralds, self._options)
        weak, strong = Cutter(weighted, timeline.rounds, self._options), None
        if self._strong:
            options = replace(self._options, correlated=True)
            strong = Cutter(short.edges(options), timeline.rounds, options, weak.decoded)
            if weak.assumes_flips or strong.assumes_flips:
                raise ValueError(
                    "A strong decoder for windows cannot take errors that are likelier than not. "
                    "Leave strong_decoder out, or fold those errors into the circuit as gates."
                )
        self._cutters = weak, strong
        return max(weak.longest_span, strong.longest_span if strong else 0)

    def _walker(self, rows: NDArray[np.int64]) -> Any:
        return GraphWalker(_native.Schedule(self._shapes, rows, self._redone))

    def _period(self, rounds_per_pass: int) -> int:
        """The fewest passes that hold a whole number of commit regions."""
        return self._commit // math.gcd(self._commit, rounds_per_pass)

    def _passes_to_keep(self, probe: Timeline, place: int, count: int) -> int:
        loops = probe.layout.loops
        rounds = loops[place].rounds_per_pass(probe.rounds) if place in loops else 0
        if rounds <= 0:
            return count
        # Two windows a period apart, clear of the block's ends.
        period = self._period(rounds)
        least = period + 6 + ((self._redone + 2) * self._commit + 3 * self._buffer) // rounds
        return min(count, least + (count - least) % period)

    def _with_passes_put_back(
        self, rows: NDArray[np.int64], timeline: Timeline, loop: Loop
    ) -> NDArray[np.int64]:
        rounds = loop.rounds_per_pass(timeline.rounds)
        period = self._period(rounds)
        first = self._redone + math.ceil(
            (loop.first_round(timeline.rounds, 2) + self._buffer) / self._commit
        )
        end, copies = first + period * rounds // self._commit, loop.passes_left_out // period
        shift = np.zeros(rows.shape[1], np.int64)
        shift[_DETECTOR_COLUMNS] = period * loop.detectors_per_pass
        if rounds <= 0 or end >= len(rows) or (rows[end] != rows[first] + shift).any():
            raise ValueError(
                "The windows inside a repeat block do not repeat with it. Say what time is with "
                "detector_rounds=, or flatten the model."
            )
        if len(rows) + copies * (end - first) > _MOST_WINDOWS:
            raise ValueError(
                f"The model has over {_MOST_WINDOWS:,} windows. Use fewer rounds, or larger "
                "windows."
            )
        repeated = rows[first:end] + np.arange(copies)[:, None, None] * shift
        return np.concatenate(
            [rows[:first], repeated.reshape(-1, rows.shape[1]), rows[first:] + copies * shift]
        )

    def _row(self, at: int, is_last: bool, total: int) -> list[int]:
        weak, strong = self._cutters
        lines = [self._commit * line for line in range(max(0, at - self._redone), at + 1)]
        lines.append(total if is_last else lines[-1] + self._commit)
        end = min(total, lines[-1] + self._buffer)
        cuts = [weak.cut(lines[-2:], end)]
        if strong:
            cuts.append(strong.cut(lines, end, is_strong=True))
        return [
            self._place(cuts[0], None),
            cuts[0].first_detector,
            self._place(cuts[-1], self._strong) if strong else -1,
            cuts[-1].first_detector,
            min(cut.first_detector for cut in cuts),
            max(cut.first_detector + cut.weighted.num_detectors for cut in cuts),
        ]

    def _place(self, cut: Cut, strong: str | None) -> int:
        key = cut.key(), strong is None
        if key not in self._place_of:
            self._place_of[key] = len(self._shapes)
            plain = cut.plan(self._options.step_db)
            graph, tables = plain.graph, plain.reweighting
            first_fates = cut.fates[:0]
            if tables is not None:
                # Where both passes look, it is the second that commits.
                first_fates = cut.fates[tables.first.model_edge]
                first_fates[graph.decoded[tables.first.edges[:, 1]]] = -1
            plan, correct = solver_for_window(
                cut.weighted, plain, strong, self._options, self._effort
            )
            fates = cut.fates[graph.model_edge]
            self._shapes.append(
                _native.WindowShape(plan.native(), fates, first_fates, cut.in_buffer, correct)
            )
        return self._place_of[key]
