"""Chooses between the CPU and the GPU for each kind of batch, by timing both."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable
from gpudecode.backends.cuda.gap_tables import gaps_need_host
from gpudecode.backends.cuda.plans.choice import exceeded_limit
from gpudecode.backends.protocol import Backend, CountRequest, Decoded, Request
from gpudecode.common.options import DecoderOptions
from gpudecode.shots.arrays import ShotError, is_on_device

# Smaller batches never open a CUDA context, which takes a second and hundreds of megabytes.
LEAST_GPU_SHOTS = 4096
_TRIAL_SECONDS = 0.01

_Result = TypeVar("_Result")
# Runs the batch's first so many shots.
_Work = Callable[[Backend, int], _Result]


class AutoBackend:
    def __init__(self, cpu: CpuBackend, device: int | tuple[int, ...] | str) -> None:
        self.name = cpu.name
        self._cpu = cpu
        self._device = device
        self._checked: set[Hashable] = set()
        self._gpu_is_faster: dict[Hashable, bool] = {}

    def decode(self, shots: Any, request: Request) -> Decoded:
        on_device, weights = is_on_device(shots), request.weights
        if (len(shots) < LEAST_GPU_SHOTS and not on_device) or (weights and weights.is_dense):
            self.name = self._cpu.name
            return self._cpu.decode(shots, request)

        def work(backend: Backend, count: int) -> Decoded:
            if count == len(shots):
                return backend.decode(shots, request)
            return backend.decode(shots[:count], request.of_shots(np.arange(count)))

        form = on_device, shots.dtype, request.has_own_weights
        return self._run(work, len(shots), request, form)

    def count(self, request: CountRequest) -> Counter[str]:
        def work(backend: Backend, count: int) -> Counter[str]:
            return backend.count(replace(request, shots=request.shots[:count]))

        if len(request.shots) < LEAST_GPU_SHOTS:
            return self._run_on(self._cpu, work, len(request.shots))
        return self._run(work, len(request.shots), request.decoding, "counting")

    def _run_on(self, backend: Backend, work: _Work[_Result], count: int) -> _Result:
        self.name = backend.name
        return work(backend, count)

    def _run(self, work: _Work[_Result], count: int, request: Request, form: Hashable) -> _Result:
        request = request.kind
        # Batches within a factor of sixteen in size are of one kind.
        kind = request, form, count.bit_length() // 4
        try:
            gpu = self._trusted_gpu(request)
            if gpu is not None and kind not in self._gpu_is_faster:
                self._gpu_is_faster[kind] = _is_faster(gpu, self._cpu, work, count)
            if gpu is not None and self._gpu_is_faster[kind]:
                return self._run_on(gpu, work, count)
        except ShotError:
            raise
        except Exception as error:  # Such as a toolkit that does not match the driver, or a fork.
            result = self._run_on(self._cpu, work, count)  # If this fails too, so did the input.
            self._give_up("GPU FAILED", f"failed with {type(error).__name__}: {error}")
            return result
        return self._run_on(self._cpu, work, count)

    @cached_property
    def _gpu(self) -> CudaBackend | None:
        try:
            return None if exceeded_limit(self._cpu) else CudaBackend(self._cpu, self._device)
        except CudaUnavailable as reason:
            if reason.is_fault:
                raise
            return None

    def _trusted_gpu(self, request: Request) -> CudaBackend | None:
        """Checks each kind of request against the CPU the first time that it is made."""
        kind, gpu = (request.gap, request.stats, request.pairs), self._gpu
        if gpu is None or kind in self._checked:
            return gpu
        if gaps_need_host(self._cpu.survey_for(request), request):
            return None
        if wrong := differences(gpu, self._cpu, request):
            problem = f"gave different {', '.join(wrong)} from the CPU on a trial batch"
            self._give_up("GPU CHECK FAILED", problem)
            return None
        self._checked.add(kind)
        return gpu

    def _give_up(self, headline: str, problem: str) -> None:
        # Kept, because freeing its memory would call CUDA again.
        self._failed, self._gpu = vars(self).get("_gpu"), None
        warnings.warn(
            f"{headline}: the GPU {problem}. This decoder will use the CPU, so its results are "
            'right. Run `gpudecode selftest` before using backend="cuda".',
            RuntimeWarning,
            stacklevel=6,
        )


def _is_faster(gpu: Backend, cpu: Backend, work: _Work[Any], count: int) -> bool:
    """Each takes more and more of the batch, until it has it all or has run for long enough."""

    def seconds_per_shot(backend: Backend) -> float:
        size = min(count, LEAST_GPU_SHOTS)
        while True:
            work(backend, size)  # Allocates.
            start = perf_counter()
            work(backend, size)
            seconds = perf_counter() - start
            if size == count or seconds > _TRIAL_SECONDS:
                return seconds / max(1, size)
            size = min(count, 8 * size)

    return seconds_per_shot(gpu) < seconds_per_shot(cpu)


def make_backend(cpu: CpuBackend, options: DecoderOptions) -> Backend:
    if options.backend == "cpu":
        return cpu
    kind = CudaBackend if options.backend == "cuda" else AutoBackend
    return kind(cpu, options.device)
