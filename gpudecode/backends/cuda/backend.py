"""The CUDA kernels as a back end, for shots on the host or on a device."""

from __future__ import annotations

import os
from collections import Counter
from typing import Any

import numpy as np

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.backends.cuda.jobs import Counting, DeviceDecoding, PinnedDecoding, StagedDecoding
from gpudecode.backends.cuda.pipeline import Pipeline
from gpudecode.backends.cuda.runtime import CupyRuntime
from gpudecode.backends.cuda.tables import DeviceTables, exceeded_limit
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.shots.arrays import is_on_device, numbered_from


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
        with self._using(shots.device.id if on_device else self._device):
            results = self._cpu.allocate(len(shots), request, self._cupy if on_device else np)
            on_host = (
                PinnedDecoding if not on_device and PinnedDecoding.suits(shots) else StagedDecoding
            )
            job = (DeviceDecoding if on_device else on_host)(
                shots, request, results, self._cpu.threads
            )
            self._pipeline().run(job, len(shots))
        return results

    def count(self, request: CountRequest) -> Counter[str]:
        job = Counting(request)
        with self._using(self._device), numbered_from(request.shots.start):
            self._pipeline().run(job, len(request.shots))
        return job.counts

    def _using(self, device: int) -> Any:
        if os.getpid() != self._process:
            raise CudaUnavailable(
                "This decoder was made before a fork, which CUDA does not survive. Start worker "
                "processes with 'spawn', or use backend=\"cpu\"."
            )
        return self._cupy.cuda.Device(device)

    def _pipeline(self) -> Pipeline:
        device = self._cupy.cuda.Device().id
        if device not in self._pipelines:
            tables = DeviceTables(self._cpu, CupyRuntime(find_device(device)))
            self._pipelines[device] = Pipeline(tables)
        return self._pipelines[device]
