"""Where a chunk's shots come from, and where its results go."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.cuda.counting import ChunkCounter
from gpudecode.backends.cuda.pipeline import TO_DEVICE, TO_HOST, WITHIN_DEVICE, Lane
from gpudecode.backends.cuda.runtime import Launch
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.shots.arrays import bad_value, byte_chunks, is_on_device

_PINNED = 1  # A type of memory.


def is_pinned(address: int) -> bool:
    import cupy

    return bool(cupy.cuda.runtime.pointerGetAttributes(address).type == _PINNED)


class Decoding:
    """Copies the results out. A subclass brings the shots in."""

    kind: Hashable
    extra_row_bytes = 0

    def __init__(self, shots: Any, request: Request, results: Decoded, threads: int) -> None:
        import cupy

        self.shots = shots
        self.request = request
        self.threads = threads
        self.copy = cupy.cuda.runtime.memcpyAsync
        on_device = is_on_device(shots)
        self._direction = WITHIN_DEVICE if on_device else TO_HOST
        self._outputs = [
            (name, array.data.ptr if on_device else array.ctypes.data, array[:1].nbytes)
            for name, array in vars(results).items()
            if array is not None and array.size
        ]

    def collect(self, lane: Lane, first: int, count: int) -> None:
        for name, address, width in self._outputs:
            found = getattr(lane.chunk.results, name).data.ptr
            self.copy(
                address + first * width, found, count * width, self._direction, lane.stream.ptr
            )

    def packing(self, lane: Lane) -> Launch:
        arguments = pack_arguments(self.shots, packed=self.request.packed_shots)
        return lane.chunk.launch("pack_shots", 32, arguments)


def pack_arguments(shots: Any, *, packed: bool) -> dict[str, Any]:
    bits = np.dtype(f"u{shots.dtype.itemsize}")
    one, minus_zero = np.array([1, -0.0]).astype(shots.dtype).view(bits).astype(np.int64)
    return {
        "shot_stride": shots.strides[0],
        "column_stride": shots.strides[1],
        "item_bytes": shots.dtype.itemsize,
        "one": one,
        "zero_ignores": minus_zero,
        "is_packed": int(packed),
        "num_columns": shots.shape[1],
    }


class StagedDecoding(Decoding):
    """Packs on the host's threads, which makes the copy eight times smaller."""

    kind: Hashable = "staged"

    def equip(self, lane: Lane) -> tuple[int, int]:
        return lane.chunk.shots.data.ptr, lane.staging.ctypes.data

    def fill(self, lane: Lane, first: int, count: int) -> None:
        stage(
            self.shots[first : first + count], lane.staging, self.request.packed_shots, self.threads
        )
        self.copy(*lane.equipment, count * 4 * lane.staging.shape[1], TO_DEVICE, lane.stream.ptr)


class PinnedDecoding(Decoding):
    """The device reads the caller's bytes as they are, and packs them itself."""

    def __init__(self, shots: Any, request: Request, results: Decoded, threads: int) -> None:
        super().__init__(shots, request, results, threads)
        self.kind = "pinned", shots.strides
        self.extra_row_bytes = shots.shape[1]
        self._address = shots.ctypes.data

    @staticmethod
    def suits(shots: NDArray[Any]) -> bool:
        if shots.dtype.itemsize != 1 or not shots.flags.c_contiguous or not shots.size:
            return False
        ends = shots.ctypes.data, shots.ctypes.data + shots.nbytes - 1
        return all(map(is_pinned, ends))

    def equip(self, lane: Lane) -> tuple[Any, Launch]:
        raw = lane.chunk.tables.runtime.empty(lane.chunk.rows * self.extra_row_bytes, np.uint8)
        packing = self.packing(lane)
        packing.struct["address"] = raw.data.ptr
        return raw, packing

    def fill(self, lane: Lane, first: int, count: int) -> None:
        (raw, packing), width = lane.equipment, self.extra_row_bytes
        source = self._address + first * width
        self.copy(raw.data.ptr, source, count * width, TO_DEVICE, lane.stream.ptr)
        packing.run()


class DeviceDecoding(Decoding):
    def __init__(self, shots: Any, request: Request, results: Decoded, threads: int) -> None:
        super().__init__(shots, request, results, threads)
        self.kind = "device", shots.dtype, shots.strides

    def equip(self, lane: Lane) -> Launch:
        return self.packing(lane)

    def fill(self, lane: Lane, first: int, count: int) -> None:
        lane.equipment.struct["address"] = self.shots.data.ptr + first * self.shots.strides[0]
        lane.equipment.run()


class Counting:
    extra_row_bytes = 0

    def __init__(self, request: CountRequest) -> None:
        self.request = replace(request.decoding, packed_predictions=True)
        self.kind: Hashable = request.sampler, request.settings, request.stages, request.discarding
        self.counts: Counter[str] = Counter()
        self._counting = request

    def equip(self, lane: Lane) -> ChunkCounter:
        return ChunkCounter(lane.chunk, self._counting)

    def fill(self, lane: Lane, first: int, count: int) -> None:
        lane.equipment.sample(self._counting.seed, self._counting.shots[first])

    def collect(self, lane: Lane, first: int, count: int) -> None:
        self.counts.update(lane.equipment.count())


def stage(shots: NDArray[Any], staging: NDArray[np.uint32], packed: bool, threads: int) -> None:
    is_ready = shots.itemsize == 1 and shots.flags.c_contiguous
    for first, part in (
        [(0, shots.view(np.uint8))] if is_ready else byte_chunks(shots, packed=packed)
    ):
        bad = _native.stage_shots(part, packed, staging[first:] if first else staging, threads)
        if bad >= 0:
            raise bad_value(first + bad, packed=False)
