"""Streams predictions in Stim's six shot formats, and gaps as CSV."""

from __future__ import annotations

from collections.abc import Callable
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]


class PredictionWriter:
    def __init__(self, stream: BinaryIO, format: str, num_observables: int) -> None:
        self._stream = stream
        self._format = format
        self._waiting = np.zeros((0, num_observables), np.uint8)  # For a whole ptb64 group.

    def write(self, predictions: Bits) -> None:
        count, width = predictions.shape
        if self._format == "01":
            newlines = np.full((count, 1), ord("\n"), np.uint8)
            data = np.hstack([predictions + np.uint8(ord("0")), newlines]).tobytes()
        elif self._format == "b8":
            data = np.packbits(predictions, axis=1, bitorder="little").tobytes()
        elif self._format == "ptb64":
            rows = np.concatenate([self._waiting, predictions])
            groups = rows[: len(rows) // 64 * 64].reshape(len(rows) // 64, 64, width)
            data = np.packbits(groups.transpose(0, 2, 1), axis=2, bitorder="little").tobytes()
            self._waiting = rows[64 * len(groups) :]
        else:
            encode = _SPARSE_FORMATS[self._format]
            data = _by_distinct_row(
                predictions, lambda row: encode(np.flatnonzero(row).tolist(), width)
            )
        self._stream.write(data)

    def finish(self) -> None:
        if len(self._waiting):
            raise ValueError(
                f"ptb64 holds shots in groups of 64, and {len(self._waiting)} are left over. "
                "Choose another --out_format."
            )


class GapWriter:
    def __init__(self, stream: BinaryIO, num_observables: int) -> None:
        self._stream = stream
        stream.write((",".join(f"gap_db_L{k}" for k in range(num_observables)) + "\n").encode())

    def write(self, gaps_db: NDArray[np.float64]) -> None:
        def line(row: NDArray[np.generic]) -> bytes:
            return (",".join(f"{gap:.12g}" for gap in row) + "\n").encode()

        self._stream.write(_by_distinct_row(gaps_db, line))


def _by_distinct_row(
    rows: NDArray[np.generic], encode: Callable[[NDArray[np.generic]], bytes]
) -> bytes:
    """Most rows repeat, so each distinct one is formatted once."""
    if rows.size == 0:
        return encode(rows.ravel()) * len(rows)
    keys = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel().tolist()
    encoded = {key: encode(np.frombuffer(key, rows.dtype)) for key in set(keys)}
    return b"".join(map(encoded.__getitem__, keys))


def _r8(ones: list[int], width: int) -> bytes:
    runs = np.diff([-1, *ones, width]) - 1
    return b"".join(b"\xff" * int(run // 255) + bytes([run % 255]) for run in runs)


_SPARSE_FORMATS: dict[str, Callable[[list[int], int], bytes]] = {
    "r8": _r8,
    "hits": lambda ones, _: (",".join(map(str, ones)) + "\n").encode(),
    "dets": lambda ones, _: ("shot" + "".join(f" L{k}" for k in ones) + "\n").encode(),
}
