"""Cuts a batch into chunks that fit the device, and has them take turns on two streams."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cuda.chunk import Chunk
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Decoded, Request
from gpudecode.shot_arrays import ShotError, numbered_from

# Enough to fill a device, and few enough to answer Ctrl-C.
MOST_CHUNK_ROWS = 1 << 16
_MOST_CHUNK_BYTES = 1 << 27
_MOST_SPILL_BYTES = 1 << 29


@dataclass(frozen=True)
class Lane:
    """What one stream works with."""

    stream: Any
    chunk: Chunk
    results: Decoded
    staging: NDArray[np.uint32] | None  # Pinned host memory.


@dataclass(frozen=True)
class Job:
    """Both callbacks run with the lane's stream current."""

    request: Request
    start: Callable[[Lane, slice], None]  # Puts the shots in the chunk, and starts it.
    collect: Callable[[Lane, slice], None]  # Takes the finished chunk's results.
    stages_shots: bool


def run_in_chunks(tables: DeviceTables, count: int, job: Job) -> None:
    import cupy

    if count == 0:
        return
    arguments = tables.arguments(job.request)
    free_bytes = cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes()
    # Each of the two lanes may take an eighth of the free memory for shots, and one for spills.
    row_bytes = 8 * tables.words_per_shot + 12 * arguments["num_answers"] + 100
    rows = max(1, min(count, MOST_CHUNK_ROWS, min(free_bytes // 8, _MOST_CHUNK_BYTES) // row_bytes))
    spill_bytes = min(free_bytes // 8, _MOST_SPILL_BYTES)
    done = 0
    while done < count:
        try:
            for finished in _take_turns(tables, job, range(done, count, rows), spill_bytes):
                done = finished
        except MemoryError as error:
            if rows == 1 and spill_bytes == 0:
                raise MemoryError(
                    "The GPU has too little free memory for this model and one shot. Free some, "
                    'or use backend="cpu".'
                ) from error
            rows, spill_bytes = max(1, rows // 2), spill_bytes // 2


def _take_turns(tables: DeviceTables, job: Job, starts: range, spill_bytes: int) -> Iterator[int]:
    """Starts each chunk before waiting for the one before. Yields how many shots are done."""
    lanes = [_make_lane(tables, job, starts.step, spill_bytes) for _ in starts[:2]]
    running: deque[tuple[Lane, slice]] = deque()

    def finish_oldest() -> int:
        lane, rows = running.popleft()
        with lane.stream, numbered_from(rows.start):
            lane.chunk.finish()
            job.collect(lane, rows)
        return int(rows.stop)

    try:
        for turn, first in enumerate(starts):
            lane, rows = lanes[turn % 2], slice(first, min(first + starts.step, starts.stop))
            try:
                with lane.stream, numbered_from(first):
                    lane.chunk.reset(rows.stop - first)
                    job.start(lane, rows)
            except ShotError:
                if running:
                    finish_oldest()  # It may hold an earlier bad shot.
                raise
            running.append((lane, rows))
            if len(running) == 2:
                yield finish_oldest()
        while running:
            yield finish_oldest()
    finally:
        # The pool hands freed memory out at once, so none may be freed while in use.
        for lane in lanes:
            lane.stream.synchronize()


def _make_lane(tables: DeviceTables, job: Job, rows: int, spill_bytes: int) -> Lane:
    import cupy
    import cupyx

    chunk = Chunk(tables, job.request, rows=rows, spill_bytes=spill_bytes)
    results = tables.cpu.allocate(rows, job.request, cupy)
    staging = cupyx.empty_pinned(chunk.shots.shape, np.uint32) if job.stages_shots else None
    stream = cupy.cuda.Stream(non_blocking=True)
    # The caller's stream may still be writing the shots, or using memory just taken from its pool.
    stream.wait_event(cupy.cuda.get_current_stream().record())
    return Lane(stream, chunk, results, staging)
