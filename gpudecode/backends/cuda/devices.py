"""Finds CUDA devices through cuda-python, or says what is missing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

from gpudecode.common.options import DecoderOptions
from gpudecode.shots.arrays import INSTALL_CUPY

_INSTALL = f"Install it with {INSTALL_CUPY}"
_OR_CPU = 'or use backend="cpu".'
_LEAST_ARCHITECTURE = 75


class CudaUnavailable(RuntimeError):
    """This machine cannot run the CUDA back end."""

    def __init__(self, reason: str, is_fault: bool = False) -> None:
        """`is_fault` if there is a driver, and it has failed."""
        super().__init__(reason)
        self.is_fault = is_fault


@dataclass(frozen=True)
class DeviceInfo:
    index: int
    name: str
    architecture: int
    multiprocessors: int
    shared_bytes: int  # Of one multiprocessor.
    # For checks: so few warps and such short launches that a small batch is like a large one.
    is_cramped: bool = False

    def allocated_bytes(self, asked: int) -> int:
        """The shared memory that a block takes, with what the system keeps, in whole units."""
        reserved, unit = (1024, 128) if self.architecture >= 80 else (0, 256)
        return -(-(asked + reserved) // unit) * unit


def find_device(index: int) -> DeviceInfo:
    driver = _driver()
    count = _checked(driver.cuDeviceGetCount())
    if index >= count:
        raise CudaUnavailable(
            f"There is no CUDA device {index}: this process sees {count}. Check device= and "
            f"CUDA_VISIBLE_DEVICES, {_OR_CPU}"
        )
    device = _checked(driver.cuDeviceGet(index))

    def attribute(name: str) -> int:
        which = getattr(driver.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
        return int(_checked(driver.cuDeviceGetAttribute(which, device)))

    name = _checked(driver.cuDeviceGetName(256, device)).split(b"\0")[0].decode()
    architecture = 10 * attribute("COMPUTE_CAPABILITY_MAJOR") + attribute(
        "COMPUTE_CAPABILITY_MINOR"
    )
    if architecture < _LEAST_ARCHITECTURE:
        raise CudaUnavailable(
            f"The {name} is sm_{architecture}. Use a GPU of sm_{_LEAST_ARCHITECTURE} or later, "
            f"{_OR_CPU}"
        )
    return DeviceInfo(
        index,
        name,
        architecture,
        attribute("MULTIPROCESSOR_COUNT"),
        attribute("MAX_SHARED_MEMORY_PER_MULTIPROCESSOR"),
    )


def chosen_devices(choice: int | tuple[int, ...] | str) -> tuple[int, ...]:
    """From the `device` option."""
    if isinstance(choice, str):
        return tuple(range(max(1, _checked(_driver().cuDeviceGetCount()))))
    return choice if isinstance(choice, tuple) else (choice,)


def for_worker(options: DecoderOptions, rank: int) -> DecoderOptions:
    """Workers on one host that are given several devices take one each, in turn."""
    if options.backend == "cpu":
        return options
    try:
        devices = chosen_devices(options.device)
    except CudaUnavailable:  # The back end will say so, if it must.
        return options
    return replace(options, device=devices[rank % len(devices)])


def _driver() -> Any:
    if find_spec("cupy") is None:
        raise CudaUnavailable(f"CuPy is not installed. {_INSTALL}, {_OR_CPU}")
    try:
        from cuda.bindings import driver
    except ImportError as error:
        raise CudaUnavailable(f"cuda-python is not installed. {_INSTALL}, {_OR_CPU}") from error
    try:
        (status,) = driver.cuInit(0)
    except (OSError, RuntimeError) as error:
        raise CudaUnavailable(
            f"No NVIDIA driver was found. Install the driver for your GPU, {_OR_CPU}"
        ) from error
    if status == driver.CUresult.CUDA_ERROR_NO_DEVICE:
        raise CudaUnavailable(
            f"The NVIDIA driver found no CUDA device. Check CUDA_VISIBLE_DEVICES, {_OR_CPU}"
        )
    _checked((status, None))
    return driver


def _checked(answer: tuple[Any, Any]) -> Any:
    status, value = answer
    if status != 0:
        raise CudaUnavailable(
            f"The NVIDIA driver answered {status.name}. Check it with nvidia-smi, and start worker "
            f"processes with 'spawn' because CUDA does not survive a fork, {_OR_CPU}",
            is_fault=True,
        )
    return value
