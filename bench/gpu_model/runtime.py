"""The package's Runtime protocol, with the model for a device."""

from __future__ import annotations

import ctypes
import hashlib
import os
import subprocess
import weakref
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from numpy.typing import DTypeLike, NDArray

from bench.gpu_model.devices import Device
from bench.gpu_model.machine_code import BUILD, kernels
from gpudecode.backends.cuda.runtime import Shape


@dataclass(frozen=True)
class ModelledLaunch:
    kernel: str
    first_ticket: int
    shots: int
    cycles: int
    resident_warps: int
    l1_kb: int
    instructions: int
    missed_share: float  # Of global loads.
    warp_cycles: Counter[str]  # By function.


class ModelledRuntime:
    """One multiprocessor, which takes its share of each launch."""

    def __init__(self, model: Device, *, ideal_caches: bool = False) -> None:
        self.model = model
        self._instruction_bytes = 0 if ideal_caches else 1024 * model.instruction_kb
        l2_bytes = 0 if ideal_caches else model.l2_mb << 20
        figures = np.array([l2_bytes, *model.dram_figures], np.int64)
        self._l2 = _simulator().make_l2(figures.ctypes.data)
        weakref.finalize(self, _simulator().free_l2, self._l2)
        self.device = model.info(multiprocessors=1)
        self.launches: list[ModelledLaunch] = []

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
        """Aligned as CUDA's memory is, since that decides which loads share a line."""
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        memory = np.full(size + 256, 0xA5, np.uint8)
        return memory[-memory.ctypes.data % 256 :][:size].view(dtype).reshape(shape)

    def upload(self, array: NDArray[Any]) -> NDArray[Any]:
        copy = self.empty(array.shape, array.dtype)
        copy[...] = array
        _simulator().add_table(self._l2, copy.ctypes.data, copy.nbytes)
        return copy

    def download(self, array: NDArray[Any]) -> NDArray[Any]:
        return array.copy()

    def zero(self, array: NDArray[Any]) -> None:
        array.fill(0)

    def address(self, array: NDArray[Any]) -> int:
        return array.ctypes.data if array.size else 0

    def bind(self, kernel: str, shape: Shape, struct: NDArray[np.void]) -> Callable[[], None]:
        return lambda: self.launches.append(self._run(kernel, shape, struct))

    def _run(self, name: str, shape: Shape, struct: NDArray[np.void]) -> ModelledLaunch:
        kernel = kernels(self.model.architecture)[name]
        blocks, l1_bytes = self.model.occupancy(shape, kernel.registers)
        launch = np.array(
            [*shape, blocks, l1_bytes, self._instruction_bytes, *self.model.latencies], np.int64
        )
        profile, totals = np.zeros((len(kernel.functions), 2), np.int64), np.zeros(3, np.int64)
        pointers = [array.ctypes.data for array in (launch, struct, profile, totals)]
        listing = kernel.listing.encode()
        if error := _simulator().run_launch(
            listing, *pointers[:2], struct.nbytes, *pointers[2:], self._l2
        ):
            raise RuntimeError(f"The model cannot run {name}: {error.decode()}")
        by_function: Counter[str] = Counter()
        for function, cycles in zip(kernel.functions, profile[:, 1].tolist(), strict=True):
            by_function[function] += cycles
        cycles, loads, missed = totals.tolist()
        warps, issued = min(blocks, shape.blocks) * shape.warps, int(profile[:, 0].sum())
        return ModelledLaunch(
            name,
            *_tickets(struct),
            cycles,
            warps,
            l1_bytes >> 10,
            issued,
            missed / max(1, loads),
            by_function,
        )


def _tickets(struct: NDArray[np.void]) -> tuple[int, int]:
    """The first that a launch takes, and how many."""
    own = dict(zip(struct.dtype.names or (), struct[0].tolist(), strict=True))
    first, count = own.get("first_ticket", 0), own.get("num_shots", 0)
    if own.get("listed"):
        count = ctypes.c_uint32.from_address(own["num_listed"]).value
    return first, max(0, min(count - first, own.get("most_tickets", count)))


@cache
def _simulator() -> Any:
    here = Path(__file__).parent
    sources = b"".join(
        path.read_bytes() for path in sorted([*here.glob("*.h"), *here.glob("*.cpp")])
    )
    library = BUILD / f"{hashlib.sha256(sources).hexdigest()[:12]}.so"
    BUILD.mkdir(parents=True, exist_ok=True)
    with FileLock(BUILD / "simulator.lock"):
        if not library.exists():
            flags = [
                "-std=c++20",
                "-O2",
                "-ftree-vectorize",
                "-shared",
                "-fPIC",
                "-o",
                str(library),
            ]
            compiler = os.environ.get("CXX", "g++")
            subprocess.run([compiler, *flags, str(here / "multiprocessor.cpp")], check=True)
    loaded, word = ctypes.CDLL(str(library)), ctypes.c_void_p
    loaded.run_launch.argtypes = [ctypes.c_char_p, *[word] * 6]
    loaded.run_launch.restype, loaded.make_l2.restype = ctypes.c_char_p, word
    loaded.make_l2.argtypes = loaded.free_l2.argtypes = [word]
    loaded.add_table.argtypes = [word] * 3
    return loaded
