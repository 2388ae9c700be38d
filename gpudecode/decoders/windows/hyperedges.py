"""Windows of a model with hyperedges. A window is decoded for all the shots at once."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import NOT_A_BIT
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.decoders.windows.schedule import Scheduler
from gpudecode.decoders.windows.timeline import Timeline
from gpudecode.engines.hypergraph import HypergraphEngine
from gpudecode.engines.hypergraph_windows import HypergraphWindow
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.part_tables import WindowPlaces
from gpudecode.model.lists import mixed
from gpudecode.shots.arrays import NoCorrection

_NO_CORRECTION = NOT_A_BIT + 1
_MOST_EVENTS = 1 << 24  # Bytes of one window, over the shots that are decoded together.


class _Shape(NamedTuple):
    window: HypergraphWindow
    detectors: NDArray[np.intp]  # In the order of time, from the window's least.


class HyperedgeScheduler(Scheduler):
    def __init__(
        self, options: DecoderOptions, commit: int, buffer: int, usual: HypergraphEngine
    ) -> None:
        super().__init__(options, commit, buffer, None)
        self._usual, self._windows = usual, list[_Shape]()

    def _prepare(self, timeline: Timeline) -> int:
        self._faults, self._rounds = timeline.layout.model.faults(), timeline.rounds
        if self._faults.flipped.any():
            raise ValueError(
                "Windows with hyperedges cannot take errors that are likelier than not. Use "
                "CascadeDecoder, or fold those errors into the circuit as gates."
            )
        self._faults = self._faults.of_rows(self._faults.sizes > 0)
        detectors = self._faults.detectors
        rounds, starts = self._rounds[detectors.indices], detectors.indptr[:-1]
        self._earliest = np.minimum.reduceat(rounds, starts)
        self._latest = np.maximum.reduceat(rounds, starts)
        self._lag = int((self._latest - self._earliest).max())
        return self._lag

    def _row(self, at: int, is_last: bool, total: int) -> list[int]:
        start, rounds, faults = at * self._commit, self._rounds, self._faults
        line = total if is_last else start + self._commit
        end = min(total, line + self._buffer)
        # The other basis lags, since its errors just before the window tell of some inside it.
        lag = self._lag if self._usual.plan.first and not self._usual.plan.whole else 0
        # An error that was cut off at the end would seem to join the two bases.
        beyond = max(end, self._latest[self._earliest < end].max(initial=0) + 1)
        rows = np.flatnonzero((start - lag <= self._earliest) & (self._latest < beyond))
        detectors = np.flatnonzero((start - lag <= rounds) & (rounds < beyond))
        detectors = detectors[np.argsort(rounds[detectors], kind="stable")]
        main, other = (
            WindowPlaces(*np.searchsorted(rounds[detectors], [start - k, line - k, end]).tolist())
            for k in (0, lag)
        )
        kept = np.append(detectors, faults.num_detectors + np.arange(faults.num_observables))
        symptoms = faults.symptoms[rows][:, kept].sorted_indices()
        own = Faults.merging(len(detectors), symptoms, faults.weight_db[rows])
        # So that alike windows are equal, whatever the order in which the model names their errors.
        hashes = np.bitwise_xor.reduceat(mixed(own.symptoms.indices + 1), own.symptoms.indptr[:-1])
        detectors = detectors[: main.end]
        order, first = np.argsort(hashes), int(detectors.min())
        arrays = (
            hashes[order],
            own.weight_db[order].astype(np.float32),
            detectors - first,
            np.array([main, other]),
        )
        key = hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest(), True
        if key not in self._place_of:
            self._place_of[key] = len(self._windows)
            window = HypergraphWindow(
                own.of_rows(order), (main, other), self._usual, self._options.threads
            )
            self._windows.append(_Shape(window, detectors - first))
        return [self._place_of[key], first, -1, first, first, int(detectors.max()) + 1]

    def _walker(self, rows: NDArray[np.int64]) -> Any:
        return Walker(self._windows, rows)


@dataclass
class _Held:
    """The events that a later window still needs, with what earlier ones have flipped."""

    first: int = 0
    events: NDArray[np.uint8] = field(default_factory=lambda: np.zeros((0, 0), np.uint8))


class Walker:
    """It stands in for the engine's schedule, whose `advance` says what the arguments are."""

    def __init__(self, shapes: list[_Shape], rows: NDArray[np.int64]) -> None:
        self._shapes, self._rows = shapes, rows
        self._most_shots = max(1, _MOST_EVENTS // max(len(shape.detectors) for shape in shapes))

    def request(self, settings: GapSettings | None, *_: Any) -> float:
        if settings and settings.gap != "bounded":
            raise ValueError("With hyperedges, a window has the cascade's own gap. Leave gap out.")
        return settings.bound_db if settings else 0

    def new_streams(self) -> _Held:
        return _Held()

    def advance(
        self,
        bound_db: float,
        streams: _Held | None,
        piece: NDArray[np.uint8],
        packed: bool,
        first_detector: int,
        width: int,
        first_window: int,
        count: int,
        *results: Any,
    ) -> tuple[int, int]:
        if not packed and piece.max(initial=0) > 1:
            return NOT_A_BIT, int(np.argmax(piece.max(axis=1) > 1))
        step = max(1, len(piece)) if streams else self._most_shots
        for shot in range(0, len(piece), step):
            rows, held = slice(shot, shot + step), replace(streams or _Held())
            predictions, gaps_db, rounds, switched = (
                a if a is None else a[rows] for a in results[:4]
            )

            def take(end: int, held: _Held = held, own: NDArray[np.uint8] = piece[rows]) -> None:
                low = held.first + held.events.shape[1] - first_detector
                high = max(low, end - first_detector)
                new = own[:, low // 8 : -(-high // 8)] if packed else own[:, low:high]
                if packed:
                    new = np.unpackbits(new, axis=1, bitorder="little")[:, low % 8 :][
                        :, : high - low
                    ]
                held.events = np.hstack([held.events.reshape(len(own), held.events.shape[1]), new])

            for at, (place, first, _, _, forgets_below) in enumerate(
                self._rows[first_window:][:count].tolist()
            ):
                window, detectors = self._shapes[place]
                take(first + int(detectors.max()) + 1)
                columns = detectors + (first - held.first)
                try:
                    found, flipped = window.decode(held.events[:, columns], gaps_db is not None)
                except NoCorrection as error:
                    return _NO_CORRECTION, shot + error.shot
                held.events[:, columns] ^= flipped
                predictions ^= found.predictions
                if gaps_db is not None and rounds is not None and switched is not None:
                    gaps_db[:, at] = np.where(found.gaps_db <= bound_db, found.gaps_db, np.inf)
                    rounds[:, at], switched[:, at] = 0, found.stages > 1
                dropped = min(forgets_below - held.first, held.events.shape[1])
                held.first, held.events = held.first + dropped, held.events[:, dropped:]
            if streams:
                take(first_detector + width)
                streams.first, streams.events = held.first, held.events
        return 0, 0
