"""Memory and launches on one device. Every launch goes through here, because CuPy checks none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.cuda.source import (
    COMPILE_OPTIONS,
    MOST_BLOCK_WARPS,
    kernel_fields,
    struct_type,
    whole_source,
)
from gpudecode.common.current_device import using_device

DeviceArray = Any
_OUT_OF_MEMORY = 2  # In both the runtime and the driver.


class Shape(NamedTuple):
    blocks: int
    warps: int = MOST_BLOCK_WARPS  # In a block.
    shared_bytes: int = 0


class Runtime(Protocol):
    """Work is queued on the current stream. `upload` and `download` wait until they are done."""

    device: DeviceInfo

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray: ...
    def upload(self, array: NDArray[Any]) -> DeviceArray: ...
    def download(self, array: DeviceArray) -> NDArray[Any]: ...
    def zero(self, array: DeviceArray) -> None: ...
    def address(self, array: DeviceArray) -> int: ...
    def bind(self, kernel: str, shape: Shape, struct: NDArray[np.void]) -> Callable[[], None]:
        """Each call of the result launches the kernel with what `struct` then holds."""
        ...


class Launch:
    """A kernel's arguments, checked once and then launched many times."""

    def __init__(
        self, runtime: Runtime, kernel: str, shape: Shape, arguments: Mapping[str, Any]
    ) -> None:
        """`arguments` may hold more than the kernel takes. What it lacks is zero or null."""
        if shape.blocks < 1:
            raise ValueError(f"{kernel} needs at least one block, not {shape.blocks}.")
        self.kernel = kernel
        self._runtime = runtime
        # CuPy passes a one-element array by value from 13.6 on, and a NumPy scalar only from 14.1.
        self.struct = np.zeros(1, dtype=struct_type(kernel))
        self._arrays: dict[str, DeviceArray] = {}  # The pool must not reuse them.
        self.update(arguments)
        self.run = runtime.bind(kernel, shape, self.struct)

    def update(self, arguments: Mapping[str, Any]) -> None:
        for field in kernel_fields()[self.kernel]:
            if field.name not in arguments:
                continue
            value = arguments[field.name]
            if field.is_pointer:
                fits = value is None or (value.dtype == field.dtype and value.flags.c_contiguous)
            else:
                fits = np.ndim(value) == 0 and np.can_cast(type(value), field.dtype, "same_kind")
            if not fits:
                kind = "a contiguous array of " if field.is_pointer else ""
                raise TypeError(f"{self.kernel} needs {field.name} to be {kind}{field.dtype}.")
            if field.is_pointer:
                self._arrays[field.name] = value
                value = 0 if value is None else self._runtime.address(value)
            self.struct[field.name] = value


@contextmanager
def raising_memory_errors() -> Iterator[None]:
    """CuPy raises MemoryError only from its pool, not for pinned memory, modules or contexts."""
    try:
        yield
    except RuntimeError as error:
        if getattr(error, "status", None) == _OUT_OF_MEMORY:
            raise MemoryError(str(error)) from error
        raise


@cache
def _kernels(device: int) -> dict[str, Any]:
    """Compiled once for each device. CuPy also keeps the binary on disk between processes."""
    import cupy
    from cuda.bindings import nvrtc

    with suppress(OSError, RuntimeError):
        nvrtc.nvrtcVersion()  # Loads pip's copy, which CuPy 13 does not look for.
    with using_device(device):
        module = cupy.RawModule(code=whole_source(), options=COMPILE_OPTIONS)
        return {name: module.get_function(name) for name in kernel_fields()}


class CupyRuntime:
    """Use it with its device current."""

    def __init__(self, device: DeviceInfo) -> None:
        import cupy

        self.cupy = cupy
        self.device = device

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

    def address(self, array: DeviceArray) -> int:
        if not isinstance(array, self.cupy.ndarray) or array.device.id != self.device.index:
            raise TypeError(f"A kernel's arrays must be on device {self.device.index}.")
        return int(array.data.ptr)

    def bind(self, kernel: str, shape: Shape, struct: NDArray[np.void]) -> Callable[[], None]:
        function = _kernels(self.device.index)[kernel]
        grid, block = (shape.blocks,), (32 * shape.warps,)
        return partial(function, grid, block, (struct,), shared_mem=shape.shared_bytes)
