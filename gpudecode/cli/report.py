"""The file that the owner of a GPU sends us: the device, versions, checks and timings."""

from __future__ import annotations

import platform
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np
import stim

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cuda.devices import DeviceInfo
from gpudecode.backends.protocol import Backend, Request
from gpudecode.common.options import DecoderOptions, usable_cores
from gpudecode.common.printing import json_text
from gpudecode.engines.union_find import UnionFindEngine
from gpudecode.model.circuits import circuit_model

Maker = Callable[[CpuBackend], Backend]

_PACKAGES = "gpudecode", "numpy", "stim", "cupy", "cuda", "nvidia-cuda"
# Distance, shots at the default scale, and correlation.
TIMED = ((5, 2_000_000, False), (11, 500_000, False), (11, 500_000, True), (25, 50_000, False))
_DEFAULT_SCALE = 50


def memory_circuit(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )


def write_report(
    path: Path, device: DeviceInfo | None, checks: list[str], backends: dict[str, Maker], scale: int
) -> None:
    names = {found.metadata["Name"] or "": found.version for found in distributions()}
    versions = {name: names[name] for name in sorted(names) if name.lower().startswith(_PACKAGES)}
    if device is not None:
        from cuda.bindings import driver

        versions["driver"] = str(driver.cuDriverGetVersion()[1])
    report = {
        "device": device and asdict(device),
        "host": {"platform": platform.platform(), "cores": usable_cores()},
        "versions": versions | {"python": platform.python_version()},
        "checks": checks,
        "timings": list(_timings(backends, scale)),
    }
    path.write_text(json_text(report), encoding="utf-8")


def _timings(backends: dict[str, Maker], scale: int) -> Iterator[dict[str, Any]]:
    """The best of three calls, with the bounded gap, from packed shots on the host."""
    request = Request(gap="bounded", bound_steps=200, packed_shots=True)
    for distance, count, correlated in TIMED:
        circuit = memory_circuit(distance, 0.001)
        options = DecoderOptions(backend="cpu", correlated=correlated)
        cpu = UnionFindEngine.build(circuit_model(circuit), options).cpu
        count = max(1, count * min(scale, _DEFAULT_SCALE) // _DEFAULT_SCALE)
        shots = circuit.compile_detector_sampler(seed=1).sample(count, bit_packed=True)
        row: dict[str, Any] = {"d": distance, "p": 0.001, "correlated": correlated, "shots": count}
        expected = cpu.decode(shots, request).gaps_db
        for name, make in backends.items():
            backend, seconds = make(cpu), []
            for _ in range(3):
                start = time.perf_counter()
                found = backend.decode(shots, request).gaps_db
                seconds.append(time.perf_counter() - start)
            agrees = np.array_equal(found, expected)
            yield row | {
                "backend": name,
                "shots_per_second": count / min(seconds),
                "agrees": agrees,
            }
