"""The CUDA kernels as a back end, for shots on the host or on a device."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, chosen_devices, find_device
from gpudecode.backends.cuda.jobs import (
    Counting,
    DeviceDecoding,
    PinnedDecoding,
    StagedDecoding,
    is_pinned,
)
from gpudecode.backends.cuda.pipeline import NO_ROOM, Pipeline
from gpudecode.backends.cuda.plans.choice import exceeded_limit
from gpudecode.backends.cuda.runtime import CupyRuntime, raising_memory_errors
from gpudecode.backends.cuda.sharing import share_among
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.common.current_device import has_opened_device, using_device
from gpudecode.shots.arrays import is_on_device, numbered_from


class CudaBackend:
    name = "cuda"

    def __init__(
        self, cpu: CpuBackend, device: int | tuple[int, ...] | str = 0, *, is_cramped: bool = False
    ) -> None:
        self._is_cramped = is_cramped
        self._devices = [find_device(index).index for index in chosen_devices(device)]
        if reason := exceeded_limit(cpu):
            raise ValueError(f'This model does not fit the GPU: {reason}. Use backend="cpu".')
        import cupy

        self._cupy = cupy
        self._cpu = cpu
        self._process = os.getpid()
        self._pipelines: dict[int, Pipeline] = {}

    def decode(self, shots: Any, request: Request) -> Decoded:
        if request.weights is not None and request.weights.is_dense:
            raise ValueError(
                "Dense edge_weights are for the CPU only. Pass a SciPy sparse matrix of the "
                'weights that change, or use backend="cpu".'
            )
        on_device = is_on_device(shots)
        if on_device and request.packed_shots and shots.dtype.kind == "f":
            raise ValueError("Packed shots on a device must be integers. Pass an array of uint8.")
        if on_device:
            with self._using(shots.device.id):
                results = self._cpu.allocate(len(shots), request, self._cupy)
                self._pipeline().run(DeviceDecoding(shots, request, results, 1), len(shots))
            return results
        self._refuse_after_fork()
        if has_opened_device() and shots.size and is_pinned(shots.ctypes.data):
            # The caller's stream may still be filling them, and other threads cannot see it.
            self._cupy.cuda.get_current_stream().synchronize()
        results = self._cpu.allocate(len(shots), request)
        threads = max(1, self._cpu.threads // len(self._devices))

        def work(device: int, rows: slice, checkpoint: Callable[[], None]) -> None:
            own, part = request.of_shots(rows), shots[rows]
            with self._using(device):
                kind = PinnedDecoding if PinnedDecoding.suits(part) else StagedDecoding
                self._pipeline().run(
                    kind(part, own, results.rows(rows), threads), len(part), checkpoint
                )

        share_among(self._devices, len(shots), work)
        return results

    def count(self, request: CountRequest) -> Counter[str]:
        parts: list[Counter[str]] = []

        def work(device: int, rows: slice, checkpoint: Callable[[], None]) -> None:
            job = Counting(replace(request, shots=request.shots[rows]))
            with self._using(device):
                self._pipeline().run(job, rows.stop - rows.start, checkpoint)
            parts.append(job.counts)

        with numbered_from(request.shots.start):
            share_among(self._devices, len(request.shots), work)
        return sum(parts, Counter())

    def upload(self, array: Any) -> Any:
        """To the first device that has room."""
        for device in self._devices[:-1]:
            with suppress(MemoryError), self._using(device):
                return self._pipeline().tables.runtime.upload(array)
        with self._using(self._devices[-1]):
            return self._pipeline().tables.runtime.upload(array)

    @contextmanager
    def _using(self, device: int) -> Iterator[None]:
        self._refuse_after_fork()
        with raising_memory_errors(), using_device(device):
            yield

    def _refuse_after_fork(self) -> None:
        if os.getpid() != self._process:
            raise CudaUnavailable(
                "This decoder was made before a fork, which CUDA does not survive. Start worker "
                "processes with 'spawn', or use backend=\"cpu\"."
            )

    def _pipeline(self) -> Pipeline:
        device = self._cupy.cuda.Device().id
        if device not in self._pipelines:
            info = replace(find_device(device), is_cramped=self._is_cramped)
            try:
                tables = DeviceTables(self._cpu, CupyRuntime(info))
            except MemoryError as error:
                raise MemoryError(NO_ROOM) from error
            self._pipelines[device] = Pipeline(tables)
        return self._pipelines[device]
