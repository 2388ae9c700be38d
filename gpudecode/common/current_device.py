"""Makes a GPU current for CuPy, without opening any other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager


def has_opened_device() -> bool:
    """Whether this thread has a CUDA context."""
    import cupy

    return bool(cupy.cuda.driver.ctxGetCurrent())


@contextmanager
def using_device(index: int | None) -> Iterator[None]:
    """CuPy's `with Device` would end by setting device 0 in a new thread. Since CUDA 12 that opens
    it, and fails if another process holds it. So a thread that had no device keeps this one."""
    import cupy

    before = cupy.cuda.runtime.getDevice() if has_opened_device() else None
    if index is not None:
        cupy.cuda.runtime.setDevice(index)
    try:
        yield
    finally:
        if before is not None and before != index:
            cupy.cuda.runtime.setDevice(before)
