"""Shots that arrive a piece at a time."""

from __future__ import annotations

import threading
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpudecode.backends.cpu import NOT_A_BIT
from gpudecode.decoders.windows.schedule import Schedule
from gpudecode.shots.arrays import (
    NoCorrection,
    as_array,
    bad_value,
    byte_chunks,
    check_layout,
    on_the_host,
)


@dataclass(slots=True)  # Freezing would add a tenth to the time of a push.
class WindowedResult:
    """What some windows have committed."""

    predictions: NDArray[np.uint8]
    """Shape (shots, observables): the flips of these windows and of all before them."""
    gaps_db: NDArray[np.float64]
    """Shape (shots, windows, observables), and inf where the gap is undefined."""
    growth_rounds: NDArray[np.int64]
    """Shape (shots, windows)."""
    switched: NDArray[np.bool_]
    """Shape (shots, windows): whether the strong decoder took the window again."""
    window_rounds: NDArray[np.int64]
    """Shape (windows, 2): each one's first round, and the round after its buffer."""


def empty_result(
    predictions: NDArray[np.uint8], window_rounds: NDArray[np.int64]
) -> WindowedResult:
    shape = len(predictions), len(window_rounds)
    gaps_db = np.empty((*shape, predictions.shape[1]))
    return WindowedResult(
        predictions, gaps_db, np.empty(shape, np.int64), np.empty(shape, bool), window_rounds
    )


def failure(cause: int, shot: int) -> Exception:
    if cause == NOT_A_BIT:
        return bad_value(shot, packed=False)
    return NoCorrection(
        shot,
        "has no correction in one of its windows: an odd number of events lie in a part with no "
        "boundary and no future. Check that the shots come from this model, and that it is not the "
        "noiseless one. If that part's only way out is in the past, use more buffer_rounds.",
    )


class WindowedStream:
    """Made by `WindowedDecoder.stream`. It keeps only the detectors that a window still needs."""

    def __init__(self, schedule: Schedule, request: Any, num_shots: int, threads: int) -> None:
        self._schedule = schedule
        self._needs: Any = schedule.needs.data  # Quicker to search than the array.
        self._request = request
        self._threads = threads if num_shots > 1 else 1
        self._streams = schedule.walker.new_streams()
        self._predictions = np.zeros((num_shots, schedule.num_observables), np.uint8)
        self._detectors = self._windows = 0
        self._lock = threading.Lock()

    def push(self, events: ArrayLike) -> WindowedResult:
        """Takes the next detectors of every shot, unpacked, and gives the windows they complete.

        A piece that is refused leaves the stream as it was.
        """
        piece, schedule = self._as_bytes(events), self._schedule
        with self._lock:
            width = piece.shape[1]
            if width > schedule.num_detectors - self._detectors:
                raise ValueError(
                    f"This piece has {width} detectors, and the shots have only "
                    f"{schedule.num_detectors - self._detectors} left. Check that it comes from "
                    "this model, with no observables appended."
                )
            ready = bisect_right(self._needs, self._detectors + width, self._windows)
            found = empty_result(self._predictions.copy(), schedule.rounds[self._windows : ready])
            cause, shot = schedule.walker.advance(
                self._request,
                self._streams,
                piece,
                False,
                self._detectors,
                width,
                self._windows,
                ready - self._windows,
                found.predictions,
                found.gaps_db,
                found.growth_rounds,
                found.switched,
                self._threads,
            )
            if cause:
                raise failure(cause, shot)
            self._predictions = found.predictions.copy()
            self._detectors, self._windows = self._detectors + width, ready
        return found

    def finish(self) -> WindowedResult:
        """Gives the final predictions, once every detector has been pushed."""
        if missing := self._schedule.num_detectors - self._detectors:
            raise ValueError(
                f"The shots are not complete: {missing} of their {self._schedule.num_detectors} "
                "detectors are still to come. Push those first."
            )
        return self.push(np.zeros((len(self._predictions), 0), np.uint8))

    def _as_bytes(self, events: Any) -> NDArray[np.uint8]:
        piece, count = as_array(events), len(self._predictions)
        if type(piece) is np.ndarray and piece.dtype.char in "?B" and piece.shape[:-1] == (count,):
            return np.ascontiguousarray(piece).view(np.uint8)
        if piece.ndim == 1 and count == 1:
            piece = piece[None]
        if piece.ndim != 2 or len(piece) != count:
            raise ValueError(
                f"A piece must have shape ({count}, detectors), with a row for each of the "
                f"stream's shots. This one has shape {piece.shape}."
            )
        piece = on_the_host(piece)
        parts = byte_chunks(check_layout(piece, piece.shape[1], packed=False), packed=False)
        return np.concatenate(
            [np.zeros((0, piece.shape[1]), np.uint8), *(part for _, part in parts)]
        )

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A stream cannot be pickled or copied. Pickle its decoder, and start a new stream."
        )
