"""Cuts a batch into chunks that fit the device, and has them take turns on two streams."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cuda.chunk import Chunk, row_bytes
from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.plans.choice import plan_steps
from gpudecode.backends.cuda.runtime import raising_memory_errors
from gpudecode.backends.cuda.steps import Step
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request
from gpudecode.shots.arrays import ShotError

MOST_CHUNK_ROWS = 1 << 20
MOST_CHUNK_BYTES = 1 << 28
TO_DEVICE, TO_HOST, WITHIN_DEVICE = 1, 2, 3  # Kinds of copy.
NO_ROOM = (
    "The GPU has too little free memory for this model and one shot. Free some, or use "
    'backend="cpu".'
)
_KEPT_KINDS = 2
_MOST_PRESSURE = 30
_MOST_LAUNCHES = 32  # Of a step that takes only some of the shots, in case it gets them all.


class Lane:
    """What one stream works with."""

    def __init__(self, chunk: Chunk) -> None:
        import cupy
        import cupyx

        self.chunk = chunk
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.status = cupyx.empty_pinned(chunk.status.shape, np.uint32)
        self.status_copy = self.status.ctypes.data, chunk.status.data.ptr, self.status.nbytes
        self.equipment: Any = None  # The job's.

    @cached_property
    def staging(self) -> NDArray[np.uint32]:
        import cupyx

        pinned: NDArray[np.uint32] = cupyx.empty_pinned(self.chunk.shots.shape, np.uint32)
        return pinned


class Job(Protocol):
    """Each method runs with the lane's stream current."""

    request: Request
    kind: Hashable  # Jobs of one kind and request can use each other's lanes.
    extra_row_bytes: int

    def equip(self, lane: Lane) -> Any: ...
    def fill(self, lane: Lane, first: int, count: int) -> None: ...
    def collect(self, lane: Lane, first: int, count: int) -> None: ...


@dataclass
class _Outfit:
    """What is kept between calls of one kind."""

    steps: list[Step]
    pressure: float
    most_rows: int
    room: int  # Bytes for the warps' global memory.
    lanes: list[Lane]


def rows_and_room(
    steps: list[Step], device: DeviceInfo, free_bytes: int, shot_bytes: int
) -> tuple[int, int]:
    """A chunk has enough shots to fill the device, and few enough to end in time and to fit.

    Each of two lanes may take an eighth of the memory for shots, and a third as room for its warps.
    """
    # Few shots reach a cascade's last stage, so it takes a larger chunk to fill the device there.
    is_sifted = any(step.kernel == "run_ensemble" for step in steps)
    rows, wave, room = MOST_CHUNK_BYTES * (4 if is_sifted else 1) // shot_bytes, 1, free_bytes // 3
    device = replace(device, is_cramped=False)
    for step in steps:
        if step.warps:
            launches = 1 if step.takes is None or step.takes.kind == "pending" else _MOST_LAUNCHES
            rows = min(rows, launches * step.warps.shots_in_time(device, room))
            wave = max(wave, step.warps.wave(device, room))
    return max(1, min(max(rows, wave), MOST_CHUNK_ROWS, free_bytes // 8 // shot_bytes)), room


class Pipeline:
    """Any number of threads may run jobs: each takes its lanes out while it uses them."""

    def __init__(self, tables: DeviceTables) -> None:
        import cupy

        self.tables = tables
        self._cupy = cupy
        self._kept: dict[Hashable, _Outfit] = {}

    def run(self, job: Job, count: int, checkpoint: Callable[[], None] = lambda: None) -> None:
        if count == 0:
            return
        key = job.kind, job.request.kind, job.request.has_own_weights
        outfit = self._kept.pop(key, None) or self._plan(job, 1)
        done = 0
        while done < count:
            try:
                with raising_memory_errors():
                    for finished, is_cramped in self._take_turns(job, outfit, done, count):
                        done = finished
                        checkpoint()
                        if is_cramped and outfit.pressure < _MOST_PRESSURE:
                            outfit = self._plan(job, 1.5 * outfit.pressure)
                            break
            except MemoryError as error:
                rows = min(outfit.most_rows, count)
                if rows == 1 and outfit.room == 0 and not self._kept:
                    raise MemoryError(NO_ROOM) from error
                self._kept.clear()
                outfit = replace(
                    outfit,
                    most_rows=max(1, rows // 2),
                    room=outfit.room // 2,
                    lanes=[],
                )
        self._kept[key] = outfit
        for stale in list(self._kept)[:-_KEPT_KINDS]:
            self._kept.pop(stale, None)

    def _plan(self, job: Job, pressure: float) -> _Outfit:
        cupy, tables = self._cupy, self.tables
        try:
            steps = plan_steps(tables, job.request, pressure)
        except MemoryError as error:
            raise MemoryError(NO_ROOM) from error
        free = cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes()
        each = row_bytes(tables, job.request, steps) + job.extra_row_bytes
        return _Outfit(
            steps, pressure, *rows_and_room(steps, tables.runtime.device, free, each), []
        )

    def _lanes(self, job: Job, outfit: _Outfit, count: int) -> list[Lane]:
        rows = min(outfit.most_rows, 1 << (count - 1).bit_length())
        if outfit.lanes and outfit.lanes[0].chunk.rows < rows:
            outfit.lanes = []
        rows = outfit.lanes[0].chunk.rows if outfit.lanes else rows
        while len(outfit.lanes) < 1 + (count > rows):
            chunk = Chunk(self.tables, job.request, outfit.steps, rows=rows, room=outfit.room)
            lane = Lane(chunk)
            lane.equipment = job.equip(lane)
            outfit.lanes.append(lane)
        return outfit.lanes

    def _take_turns(
        self, job: Job, outfit: _Outfit, begin: int, end: int
    ) -> Iterator[tuple[int, bool]]:
        """Starts each chunk before waiting for the one before.

        Yields how many shots are done, and whether too many of the last spilled.
        """
        lanes, copy = self._lanes(job, outfit, end - begin), self._cupy.cuda.runtime.memcpyAsync
        # The caller's stream may still be writing the shots, or using memory from its pool.
        ready = self._cupy.cuda.get_current_stream().record()
        for lane in lanes:
            lane.stream.wait_event(ready)
        rows = lanes[0].chunk.rows

        def start(lane: Lane, first: int) -> None:
            count = min(rows, end - first)
            with lane.stream:
                lane.chunk.reset(count)
                job.fill(lane, first, count)
                if job.request.has_own_weights:
                    lane.chunk.set_weights(job.request.of_shots(slice(first, first + count)))
                lane.chunk.start()
                copy(*lane.status_copy, TO_HOST, lane.stream.ptr)

        def finish(lane: Lane, first: int) -> tuple[int, bool]:
            count = lane.chunk.count
            with lane.stream:
                lane.stream.synchronize()
                status = lane.status.tolist()
                try:
                    lane.chunk.finish(status)
                except ShotError as error:
                    raise error.moved_by(first) from None
                job.collect(lane, first, count)
            return first + count, 50 * lane.chunk.longest_list(status, "spilled") > count + 500

        try:
            running = None
            for turn, first in enumerate(range(begin, end, rows)):
                try:
                    start(lanes[turn % 2], first)
                except ShotError as error:
                    if running:
                        finish(*running)  # It may hold an earlier bad shot.
                    raise error.moved_by(first) from None
                if running:
                    yield finish(*running)
                running = lanes[turn % 2], first
            assert running is not None
            yield finish(*running)
        finally:
            # The pool hands freed memory out at once, so none may be freed while in use.
            for lane in lanes:
                lane.stream.synchronize()
