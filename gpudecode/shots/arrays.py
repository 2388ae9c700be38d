"""Checks on arrays of shots, and their conversion to the bytes that the engines read."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.current_device import using_device

# Bounds the copies made while converting, whatever the number of shots.
CHUNK_BYTES = 1 << 24

INSTALL_CUPY = (
    'pip install cupy-cuda13x cuda-bindings "cuda-toolkit[cudart,nvrtc]==13.*", or for CUDA 12 '
    'pip install cupy-cuda12x "cuda-bindings<13" nvidia-cuda-nvrtc-cu12 nvidia-cuda-runtime-cu12'
)

_IF_MEASUREMENTS = (
    "Measurements must first go through Stim's converter, circuit.compile_m2d_converter()."
)
_DLPACK_CUDA_DEVICES = (2, 13)  # Device memory, and managed memory.


class ShotError(ValueError):
    """One shot cannot be decoded. Callers that cut a batch up renumber it with `moved_by`."""

    def __init__(self, shot: int, problem: str) -> None:
        super().__init__(shot, problem)
        self.shot = shot
        self.problem = problem

    def __str__(self) -> str:
        return f"Shot {self.shot} {self.problem}"

    def moved_by(self, offset: int) -> ShotError:
        return type(self)(self.shot + offset, self.problem)


class NoCorrection(ShotError):
    pass


@contextmanager
def numbered_from(first: int) -> Iterator[None]:
    try:
        yield
    except ShotError as error:
        raise error.moved_by(first) from None


def no_correction(shot: int) -> ShotError:
    return NoCorrection(
        shot,
        "has no correction: an odd number of its detection events lie in a part of the graph "
        "that has no boundary. Check that the shots come from this model.",
    )


def bad_value(shot: int, *, packed: bool) -> ShotError:
    if packed:
        return ShotError(shot, "holds a value that is not a byte. Packed shots hold 0 to 255.")
    return ShotError(
        shot, "holds a value other than 0 and 1. If it is bit-packed, pass bit_packed_shots=True."
    )


def packed_width(bits: int) -> int:
    return (bits + 7) // 8


def is_on_device(shots: Any) -> bool:
    if isinstance(shots, np.ndarray):
        return False
    if hasattr(shots, "__dlpack_device__"):
        return shots.__dlpack_device__()[0] in _DLPACK_CUDA_DEVICES
    return hasattr(shots, "__cuda_array_interface__")


def is_sparse(array: Any) -> bool:
    # Importing SciPy takes a while, and nothing is sparse until somebody has.
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(array))


def as_array(shots: Any) -> Any:
    """A NumPy array, or a CuPy view of shots that are on a GPU."""
    if type(shots) is np.ndarray:
        return shots
    if is_on_device(shots):
        try:
            import cupy
        except ImportError as error:
            raise ValueError(
                "These shots are on a GPU, and CuPy is not installed. Copy them to the host, or "
                f"install CuPy: {INSTALL_CUPY}."
            ) from error
        if isinstance(shots, cupy.ndarray):
            return shots
        if hasattr(shots, "__dlpack_device__"):
            return cupy.from_dlpack(shots)
        # On any device but its own, CuPy would copy the array.
        address = shots.__cuda_array_interface__["data"][0]
        owner = cupy.cuda.runtime.pointerGetAttributes(address).device if address else None
        with using_device(owner):
            return cupy.asarray(shots)
    if is_sparse(shots):
        return shots.toarray()
    if isinstance(shots, tuple) and [getattr(part, "ndim", 0) for part in shots[:2]] == [2, 2]:
        raise ValueError(
            "These shots are a tuple of arrays, like the (shots, observables) that Stim's samplers "
            "return. Pass its first item alone."
        )
    if hasattr(shots, "__dlpack__") and not hasattr(shots, "__array__"):
        return np.from_dlpack(shots)
    if isinstance(shots, np.ma.MaskedArray) and np.ma.is_masked(shots):
        raise ValueError("The shots have masked entries. Fill them in, or drop those shots.")
    try:
        return np.asarray(shots)
    except ValueError as error:
        raise ValueError("The shots differ in length. Give each the same width.") from error


def on_the_host(array: Any) -> Any:
    with _where(array):  # CuPy waits for the current device's stream, whichever that is.
        return array.get() if is_on_device(array) else array


def _where(array: Any) -> AbstractContextManager[None]:
    return using_device(array.device.id) if is_on_device(array) else nullcontext()


def beside(shots: Any, result: NDArray[Any]) -> Any:
    """The result, in the same memory space as the shots."""
    if not is_on_device(shots):
        return result
    import cupy

    with _where(shots):
        return cupy.asarray(result)


@dataclass(frozen=True)
class ShotShape:
    """The forms in which a decoder takes shots."""

    num_detectors: int
    repetitions: int = 1
    boundary_nodes: tuple[int, ...] = ()  # Those at the end of a shot may be left off.

    def batch(self, shots: Any, *, packed: bool) -> tuple[Any, bool]:
        """As `checked_shots`."""
        if self.boundary_nodes:
            shots = self._padded(as_array(shots), packed)
        return checked_shots(shots, self.num_detectors, packed=packed)

    def batch_of_one(self, shot: Any) -> Any:
        """A 2D shot is one row, or has a row for each check and a column for each repetition."""
        row, width = as_array(shot), self.num_detectors
        checks = width // self.repetitions
        if row.shape in ((checks, self.repetitions), (width, 1), (1, width)):
            with _where(row):
                row = row.T.reshape(-1)
        if self.boundary_nodes and row.ndim == 1:
            row = self._padded(row[None], packed=False)[0]
        if row.shape != (width,):
            by_round = f" or ({checks}, {self.repetitions})" if self.repetitions > 1 else ""
            raise ValueError(
                f"Expected one shot of shape ({width},){by_round}, and found shape {row.shape}. "
                "For many shots, or packed ones with bit_packed_shots=True, use decode_batch. "
                + _IF_MEASUREMENTS
            )
        return row[None]

    def _padded(self, shots: Any, packed: bool) -> Any:
        least = most = self.num_detectors
        for node in reversed(self.boundary_nodes):
            least -= node == least - 1
        if packed:
            least, most = packed_width(least), packed_width(most)
        if shots.ndim != 2 or not least <= shots.shape[1] < most:
            return shots
        with _where(shots):
            return np.pad(shots, ((0, 0), (0, most - shots.shape[1])))


def packed_rows(shots: NDArray[Any], num_detectors: int, *, packed: bool) -> NDArray[np.uint8]:
    """A packed copy with its padding cleared, for other libraries. Values must be known good."""
    if not packed:
        return np.packbits(shots.astype(np.bool_), axis=1, bitorder="little")
    used = np.packbits(np.ones(num_detectors, np.bool_), bitorder="little")
    return np.ascontiguousarray(shots.astype(np.uint8) & used)


def checked_shots(shots: Any, num_detectors: int, *, packed: bool) -> tuple[Any, bool]:
    """An array that a back end can take, and whether it is packed."""
    if packed or not is_sparse(shots):
        return check_layout(as_array(shots), num_detectors, packed=packed), packed
    matrix = check_layout(shots, num_detectors, packed=False).tocsr()
    rows = np.empty((matrix.shape[0], packed_width(num_detectors)), np.uint8)
    step = max(1, CHUNK_BYTES // (8 * num_detectors + 1))
    for first in range(0, len(rows), step):
        bits = _narrowed(matrix[first : first + step].toarray(), first, packed=False)
        rows[first : first + step] = np.packbits(bits, axis=1, bitorder="little")
    return rows, True


def check_layout(shots: Any, num_detectors: int, *, packed: bool) -> Any:
    """Checks the shape and type of a NumPy or CuPy array, but not its values."""
    expected = packed_width(num_detectors) if packed else num_detectors
    if shots.shape == (0,):
        return shots.reshape(0, expected)
    if shots.ndim != 2:
        raise ValueError(
            f"Shots must be a 2D array of shape (shots, {expected}), not of shape {shots.shape}. "
            "For one shot, use decode(shot) or pass [shot]."
        )
    found = shots.shape[1]
    if found != expected:
        fits_other = found == (num_detectors if packed else packed_width(num_detectors))
        fix = (
            f"That width fits bit_packed_shots={not packed}."
            if fits_other
            else "Check that they come from this model, with no observables appended. "
            + _IF_MEASUREMENTS
        )
        raise ValueError(
            f"Expected shots of width {expected} ({num_detectors} detectors, "
            f"bit_packed_shots={packed}), and found width {found}. {fix}"
        )
    if shots.dtype.kind not in "biufO":
        raise ValueError(f"Shots must be booleans or integers, not of type {shots.dtype}.")
    if packed and shots.dtype.kind == "b" and num_detectors > 1:
        raise ValueError("Packed shots are bytes, not booleans. Pass an array of uint8.")
    return shots


def byte_chunks(
    shots: NDArray[Any], *, packed: bool, extra_bytes_per_shot: int = 0
) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """Yields each chunk's first shot number, and the chunk as contiguous bytes.

    Values in one-byte arrays are left for the engine to check, which it does as it packs them.
    """
    is_bytes = shots.dtype.itemsize == 1
    copied_bytes = 0 if is_bytes and shots.flags.c_contiguous else shots[:1].nbytes
    per_shot = copied_bytes + extra_bytes_per_shot
    rows = max(1, CHUNK_BYTES // per_shot if per_shot else len(shots))
    for first in range(0, len(shots), rows):
        chunk = shots[first : first + rows]
        if not is_bytes:
            chunk = _narrowed(chunk, first, packed)
        yield first, np.ascontiguousarray(chunk).view(np.uint8)


def _narrowed(chunk: NDArray[Any], first: int, packed: bool) -> NDArray[np.uint8]:
    if chunk.dtype.kind == "O":
        allowed = range(256 if packed else 2)
        valid = np.vectorize(lambda v: not _is_missing(v) and v in allowed, otypes=[bool])(chunk)
    else:
        valid = (chunk >= 0) & (chunk <= (255 if packed else 1))
        if chunk.dtype.kind == "f":
            valid &= chunk == np.floor(chunk)
    if not valid.all():
        shot, column = np.argwhere(~valid)[0].tolist()
        if _is_missing(value := chunk[shot, column]):
            raise ShotError(
                first + shot,
                f"holds a value other than 0 and 1: entry {column} is missing ({value}). "
                "Fill it in, or drop the shot.",
            )
        raise bad_value(first + shot, packed=packed)
    return chunk.astype(np.uint8)


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # Pandas's NA has no truth value.
        return True
