"""What the host does for a GPU, with the device and its copies left out. Targets in brackets."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

from bench import workloads
from bench.gpu_model.devices import DEVICES
from bench.gpu_model.runtime import ModelledRuntime
from bench.size import sized
from bench.timing import against
from bench.workloads import union_find_engine
from gpudecode.backends.cuda import jobs, pipeline
from gpudecode.backends.cuda.tables import DeviceTables
from gpudecode.backends.protocol import Request

_INPUT_BYTES = sized(1 << 27, 1 << 20)


def fastest(*runs: Callable[[], Any]) -> list[float]:
    seconds = np.full(len(runs), np.inf)
    for _ in range(9):
        for at, run in enumerate(runs):
            start = time.perf_counter()
            run()
            seconds[at] = min(seconds[at], time.perf_counter() - start)
    return seconds.tolist()


def report_staging(distance: int, packed: bool) -> None:
    dem = workloads.surface(distance, 0.001).dem
    some = dem.compile_sampler(seed=1).sample(1000, bit_packed=packed)[0]
    shots = np.tile(some, (_INPUT_BYTES // some.nbytes, 1))
    staging, copy = np.ones((len(shots), (dem.num_detectors + 31) // 32), np.uint32), shots.copy()
    staged = [partial(jobs.stage, shots, staging, packed, threads) for threads in (1, 2)]
    plain, one, two = fastest(partial(np.copyto, copy, shots), *staged)
    print(
        f"| d = {distance}, {'packed' if packed else 'unpacked'} | {len(shots) / one / 1e6:.3g} "
        f"| {against(plain / one, 0.7)} | {against(one / two, 1)} |"
    )


class _Array(np.ndarray):
    """With an address where CuPy's arrays have it."""

    data: Any = SimpleNamespace(ptr=0)


class _IdleRuntime(ModelledRuntime):
    def empty(self, shape: Any, dtype: Any) -> Any:
        return super().empty(shape, dtype).view(_Array)

    def zero(self, array: Any) -> None:
        pass

    def bind(self, *_: Any) -> Callable[[], None]:
        return _nothing


def _nothing(*_: Any, **__: Any) -> None:
    pass


class _Stream:
    ptr = 0
    __init__ = __enter__ = __exit__ = synchronize = wait_event = record = _nothing


def report_python(chunks: int = sized(2000, 5)) -> None:
    """Every call into CuPy does nothing, and chunks are too small for staging to count."""
    cuda = SimpleNamespace(
        Stream=_Stream,
        get_current_stream=_Stream,
        runtime=SimpleNamespace(memcpyAsync=_nothing),
        Device=lambda: SimpleNamespace(mem_info=[1 << 30]),
    )
    pool = SimpleNamespace(free_bytes=int)
    modules = {
        "cupy": SimpleNamespace(cuda=cuda, get_default_memory_pool=lambda: pool),
        "cupyx": SimpleNamespace(empty_pinned=np.zeros),
    }
    cpu = union_find_engine(workloads.surface(5, 0.001).dem, backend="cpu").cpu
    request, shots = (
        Request(gap="bounded", bound_steps=200),
        np.zeros((4 * chunks, cpu.layout.num_detectors), bool),
    )
    with mock.patch.dict(sys.modules, modules), mock.patch.object(pipeline, "MOST_CHUNK_ROWS", 4):
        runner = pipeline.Pipeline(DeviceTables(cpu, _IdleRuntime(DEVICES["RTX 4090"])))
        job = jobs.StagedDecoding(shots, request, cpu.allocate(len(shots), request), 1)
        (seconds,) = fastest(partial(runner.run, job, len(shots)))
    print(f"Our Python takes {against(1e6 * seconds / chunks, 20, at_most=True)} µs a chunk.")


if __name__ == "__main__":
    print("| Input | Million shots a second | Over a plain copy | Two threads over one |")
    for is_packed in False, True:
        for size in 5, 11, 25:
            report_staging(size, is_packed)
    report_python()
