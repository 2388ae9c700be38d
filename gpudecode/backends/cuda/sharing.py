"""Shares a batch among devices, each fed by a thread of its own."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from gpudecode.common.options import warn
from gpudecode.shots.arrays import ShotError

_PIECES_FOR_EACH = 3  # More would even out unlike devices, but each piece drains a pipeline.

# Runs some rows on a device, and calls its last argument between chunks. If that fails, running
# them again elsewhere must do no harm.
Work = Callable[[int, slice, Callable[[], None]], None]


class _Stopped(Exception):
    pass


def share_among(devices: list[int], count: int, work: Work) -> None:
    """A device that fails leaves its piece to the others, with a warning, and leaves `devices`.

    The last one stays, and its error is raised. One that ran out of memory is tried next time.
    """
    usable = list(devices)
    size = max(1, -(-count // (_PIECES_FOR_EACH * len(usable)))) if len(usable) > 1 else count or 1
    pieces = [slice(first, min(first + size, count)) for first in range(0, count, size)][::-1]
    bad_shots: list[ShotError] = []
    lock, stop = threading.Lock(), threading.Event()

    def checkpoint() -> None:
        if stop.is_set():
            raise _Stopped

    def feed(device: int) -> Exception | None:
        while True:
            with lock:
                # Pieces before a bad shot still run, since they may hold an earlier one.
                if not pieces or any(bad.shot < pieces[-1].start for bad in bad_shots):
                    return None
                rows = pieces.pop()
            try:
                work(device, rows, checkpoint)
            except ShotError as error:
                bad_shots.append(error.moved_by(rows.start))
            except Exception as error:
                with lock:
                    pieces[:] = sorted([*pieces, rows], key=lambda piece: -piece.start)
                return error

    while True:
        if len(usable) == 1:
            errors = [feed(usable[0])]
        else:
            with ThreadPoolExecutor(len(usable)) as pool:
                try:
                    errors = list(pool.map(feed, usable))
                except BaseException:  # Ctrl-C.
                    stop.set()
                    raise
        failures = {device: error for device, error in zip(usable, errors, strict=True) if error}
        if len(failures) == len(usable):
            raise failures[usable[0]]
        for device, error in failures.items():
            warn(
                f"GPU {device} failed with {type(error).__name__}: {error} The others took its "
                "shots, so the results are whole.",
                RuntimeWarning,
            )
            usable.remove(device)
            if not isinstance(error, MemoryError) and device in devices and len(devices) > 1:
                devices.remove(device)
        if not failures:
            break
    if bad_shots:
        raise min(bad_shots, key=lambda bad: bad.shot)
