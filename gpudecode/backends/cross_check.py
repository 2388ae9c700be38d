"""Compares a back end with the CPU, on shots made from the model itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.protocol import Backend, Decoded, Request
from gpudecode.shots.arrays import on_the_host


def probe_shots(cpu: CpuBackend, count: int) -> NDArray[np.uint8]:
    """Packed shots from no errors up to one for every 25 detectors. All have a correction."""
    layout, errors, rng = cpu.layout, cpu.plan.syndromes(), np.random.default_rng(0)
    most_errors = min(errors.shape[0], 3 + int(layout.decoded.sum()) // 25, 1000)
    rows = []
    for number in np.linspace(0, most_errors, count).round().astype(int):
        ends = errors[rng.choice(errors.shape[0], number, replace=False)].indices
        fired = np.bincount(ends, minlength=layout.num_detectors) % 2
        rows.append(np.packbits(fired ^ layout.flipped_detectors, bitorder="little"))
    return np.array(rows, dtype=np.uint8)


def differences(backend: Backend, cpu: CpuBackend, request: Request, count: int = 64) -> list[str]:
    """The names of the results in which the two differ. A GPU also gets shots that it must pack."""
    shots, request = probe_shots(cpu, count), replace(request, packed_shots=True)
    expected, tried = vars(cpu.decode(shots, request)), [backend.decode(shots, request)]
    if isinstance(backend, CudaBackend):
        found = vars(backend.decode(backend.upload(shots[:4]), request)).values()
        tried.append(Decoded(*map(on_the_host, found)))
    return [
        name
        for name, array in expected.items()
        if array is not None
        and any(not np.array_equal(vars(one)[name], array[: len(one.predictions)]) for one in tried)
    ]
