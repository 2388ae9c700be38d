"""Memory and launches on one device. Every launch goes through here, because CuPy checks none."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudecode.backends.cuda.source import (
    BLOCK_THREADS,
    COMPILE_OPTIONS,
    kernel_fields,
    whole_source,
)

DeviceArray = Any


class Runtime(Protocol):
    """Work is queued on the current stream. `upload` and `download` wait until they are done."""

    multiprocessors: int

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray: ...
    def upload(self, array: NDArray[Any]) -> DeviceArray: ...
    def download(self, array: DeviceArray) -> NDArray[Any]: ...
    def zero(self, array: DeviceArray) -> None: ...
    def launch(
        self, kernel: str, blocks: int, arguments: Mapping[str, Any], shared_bytes: int = 0
    ) -> None: ...


def check_launch(kernel: str, blocks: int, arguments: Mapping[str, Any]) -> None:
    """`arguments` may hold more than the kernel takes. None is a null pointer."""
    if blocks < 1:
        raise ValueError(f"{kernel} needs at least one block, not {blocks}.")
    for field in kernel_fields()[kernel]:
        value = arguments[field.name]
        if field.is_pointer:
            fits = value is None or (value.dtype == field.dtype and value.flags.c_contiguous)
        else:
            fits = np.ndim(value) == 0 and np.can_cast(type(value), field.dtype, "same_kind")
        if not fits:
            kind = "a contiguous array of " if field.is_pointer else ""
            raise TypeError(f"{kernel} needs {field.name} to be {kind}{field.dtype}.")


@cache
def _kernels(device: int) -> dict[str, Any]:
    """Compiled once for each device. CuPy also keeps the binary on disk between processes."""
    import cupy
    from cuda.bindings import nvrtc

    with suppress(OSError, RuntimeError):
        nvrtc.nvrtcVersion()  # Loads pip's copy, which CuPy 13 does not look for.
    with cupy.cuda.Device(device):
        module = cupy.RawModule(code=whole_source(), options=COMPILE_OPTIONS)
        return {name: module.get_function(name) for name in kernel_fields()}


@cache
def _struct_type(kernel: str) -> np.dtype[np.void]:
    fields = kernel_fields()[kernel]
    return np.dtype([(f.name, np.uint64 if f.is_pointer else f.dtype) for f in fields], align=True)


class CupyRuntime:
    """Use it with its device current."""

    def __init__(self, device: int, multiprocessors: int) -> None:
        import cupy

        self.cupy = cupy
        self.device = device
        self.multiprocessors = multiprocessors

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self.cupy.empty(shape, dtype=dtype)

    def upload(self, array: NDArray[Any]) -> DeviceArray:
        copy = self.empty(array.shape, array.dtype)
        contiguous = np.ascontiguousarray(array)
        stream = self.cupy.cuda.get_current_stream()
        copy.set(contiguous, stream=stream)
        stream.synchronize()
        return copy

    def download(self, array: DeviceArray) -> NDArray[Any]:
        return np.asarray(array.get(blocking=True))

    def zero(self, array: DeviceArray) -> None:
        array.data.memset_async(0, array.nbytes)

    def launch(
        self, kernel: str, blocks: int, arguments: Mapping[str, Any], shared_bytes: int = 0
    ) -> None:
        check_launch(kernel, blocks, arguments)
        # CuPy passes a one-element array by value from 13.6 on, and a NumPy scalar only from 14.1.
        struct = np.zeros(1, dtype=_struct_type(kernel))
        for field in kernel_fields()[kernel]:
            value = arguments[field.name]
            if not field.is_pointer:
                struct[field.name] = value
            elif value is not None:
                if not isinstance(value, self.cupy.ndarray) or value.device.id != self.device:
                    raise TypeError(f"{kernel} needs {field.name} to be on device {self.device}.")
                struct[field.name] = value.data.ptr
        function = _kernels(self.device)[kernel]
        function((blocks,), (BLOCK_THREADS,), (struct,), shared_mem=shared_bytes)
