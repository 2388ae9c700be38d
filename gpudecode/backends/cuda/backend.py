"""The CUDA kernels as a back end, for shots on the host or on a device."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.counting import count_results, sample_into
from gpudecode.backends.cuda.devices import find_device
from gpudecode.backends.cuda.pipeline import Job, Lane, run_in_chunks
from gpudecode.backends.cuda.runtime import CupyRuntime
from gpudecode.backends.cuda.tables import DeviceTables, exceeded_limit
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.shot_arrays import ShotError, bad_value, byte_chunks, is_on_device


class CudaBackend:
    name = "cuda"

    def __init__(self, cpu: CpuBackend, device: int = 0) -> None:
        find_device(device)
        if reason := exceeded_limit(cpu):
            raise ValueError(f'This model does not fit the GPU: {reason}. Use backend="cpu".')
        import cupy

        self._cupy = cupy
        self._cpu = cpu
        self._device = device
        self._tables: dict[int, DeviceTables] = {}

    def decode(self, shots: Any, request: Request) -> Decoded:
        if request.weights is not None:
            raise ValueError('edge_weights are for the CPU only. Use backend="cpu".')
        on_device = is_on_device(shots)
        if on_device and request.packed_shots and shots.dtype.kind == "f":
            raise ValueError("Packed shots on a device must be integers. Pass an array of uint8.")
        with self._cupy.cuda.Device(shots.device.id if on_device else self._device):
            results = self._cpu.allocate(len(shots), request, self._cupy if on_device else np)

            def start(lane: Lane, rows: slice) -> None:
                if on_device:
                    lane.chunk.pack_from_device(shots[rows])
                    lane.chunk.start(results.rows(rows))
                else:
                    _stage(shots[rows], lane, packed=request.packed_shots)
                    lane.chunk.start(lane.results.rows(slice(rows.stop - rows.start)))

            def collect(lane: Lane, rows: slice) -> None:
                if on_device:
                    return
                for name, array in vars(results.rows(rows)).items():
                    if array is not None and array.size:
                        getattr(lane.results, name)[: len(array)].get(out=array, blocking=True)

            self._run(len(shots), Job(request, start, collect, stages_shots=not on_device))
        return results

    def count(self, request: CountRequest) -> Counter[str]:
        counts: Counter[str] = Counter()

        def start(lane: Lane, rows: slice) -> None:
            sample_into(lane.chunk, request, request.shots[rows.start])
            lane.chunk.start(lane.results)

        def collect(lane: Lane, rows: slice) -> None:
            counts.update(count_results(lane.chunk, request))

        try:
            with self._cupy.cuda.Device(self._device):
                self._run(
                    len(request.shots), Job(request.decoding, start, collect, stages_shots=False)
                )
        except ShotError as error:
            raise error.moved_by(request.shots.start) from None
        return counts

    def _run(self, count: int, job: Job) -> None:
        device = self._cupy.cuda.Device().id
        if device not in self._tables:
            runtime = CupyRuntime(device, find_device(device).multiprocessors)
            self._tables[device] = DeviceTables(self._cpu, runtime)
        run_in_chunks(self._tables[device], count, job)


def _stage(shots: NDArray[Any], lane: Lane, *, packed: bool) -> None:
    """Packs on the host, which makes the copy eight times smaller."""
    assert lane.staging is not None
    staging = lane.staging[: len(shots)]
    for first, chunk in byte_chunks(shots, packed=packed):
        if not packed:
            if chunk.max(initial=0) > 1:
                raise bad_value(first + int(np.argmax(chunk.max(axis=1) > 1)), packed=False)
            chunk = np.packbits(chunk, axis=1, bitorder="little")
        staging.view(np.uint8)[first : first + len(chunk), : chunk.shape[1]] = chunk
    lane.chunk.shots[: len(shots)].set(staging, stream=lane.stream)
