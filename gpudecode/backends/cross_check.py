"""Compares a back end with the CPU, on shots made from the model itself."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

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


def differences(
    backend: Backend, cpu: CpuBackend, request: Request, shots: Any = None, *, packs: bool = True
) -> list[str]:
    """The results in which the two differ, for packed shots. A GPU also gets some to pack."""
    shots = probe_shots(cpu, 64) if shots is None else shots
    request = replace(request, packed_shots=True)
    expected, tried = vars(cpu.decode(shots, request)), [backend.decode(shots, request)]
    if packs and isinstance(backend, CudaBackend):
        first, bits = request.of_shots(slice(0, 4)), cpu.layout.num_detectors
        for packed, own in (True, shots[:4]), (False, np.unpackbits(shots[:4], 1, bits, "little")):
            found = backend.decode(backend.upload(own), replace(first, packed_shots=packed))
            tried.append(Decoded(*map(on_the_host, vars(found).values())))
    return [
        name
        for name, array in expected.items()
        if array is not None
        and any(not np.array_equal(vars(one)[name], array[: len(one.predictions)]) for one in tried)
    ]
