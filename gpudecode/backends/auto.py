"""Chooses between the CPU and the GPU for each batch."""

from __future__ import annotations

import warnings
from collections import Counter
from functools import cached_property
from typing import Any

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable
from gpudecode.backends.cuda.tables import exceeded_limit, gaps_need_host
from gpudecode.backends.protocol import Backend, CountRequest, Decoded, Request
from gpudecode.options import DecoderOptions
from gpudecode.shot_arrays import is_on_device

# A large GPU keeps about this many shots in flight. Not tuned on a device.
LEAST_GPU_SHOTS = 4096


class AutoBackend:
    def __init__(self, cpu: CpuBackend, device: int) -> None:
        self.name = cpu.name
        self._cpu = cpu
        self._device = device
        self._checked: set[tuple[str | None, bool, bool]] = set()

    def decode(self, shots: Any, request: Request) -> Decoded:
        is_large = len(shots) >= LEAST_GPU_SHOTS or is_on_device(shots)
        return self._choose(request, is_large and request.weights is None).decode(shots, request)

    def count(self, request: CountRequest) -> Counter[str]:
        return self._choose(request.decoding, len(request.shots) >= LEAST_GPU_SHOTS).count(request)

    def _choose(self, request: Request, is_large: bool) -> Backend:
        gpu = self._trusted_gpu(request) if is_large else None
        chosen: Backend = self._cpu if gpu is None else gpu
        self.name = chosen.name
        return chosen

    @cached_property
    def _gpu(self) -> CudaBackend | None:
        try:
            return None if exceeded_limit(self._cpu) else CudaBackend(self._cpu, self._device)
        except CudaUnavailable:
            return None

    def _trusted_gpu(self, request: Request) -> CudaBackend | None:
        """Checks each kind of request against the CPU the first time that it is made."""
        kind = (request.gap, request.stats, request.pairs)
        try:
            gpu = self._gpu
            if gpu is None or gaps_need_host(self._cpu.plan_for(request)):
                return None
            wrong = [] if kind in self._checked else differences(gpu, self._cpu, request)
            problem = f"gave different {', '.join(wrong)} from the CPU" if wrong else None
        except Exception as error:  # Such as a toolkit that does not match the driver.
            problem = f"failed with {type(error).__name__}: {error}"
        if problem is None:
            self._checked.add(kind)
            return gpu
        self._gpu = None
        warnings.warn(
            f"GPU CHECK FAILED: on a trial batch the GPU {problem}. This decoder will use the CPU, "
            'so its results are right. Run `gpudecode selftest` before using backend="cuda".',
            RuntimeWarning,
            stacklevel=6,
        )
        return None


def make_backend(cpu: CpuBackend, options: DecoderOptions) -> Backend:
    if options.backend == "cpu":
        return cpu
    kind = CudaBackend if options.backend == "cuda" else AutoBackend
    return kind(cpu, int(options.device))
