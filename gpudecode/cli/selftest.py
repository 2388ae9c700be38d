"""Name the back ends found, and check each against the CPU's plainest path."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial

import stim

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.backends.protocol import Backend, Request
from gpudecode.core import DecoderCore
from gpudecode.graph.circuits import model_of_circuit
from gpudecode.options import GAPS, bound_steps

EXAMPLE = "gpudecode selftest --device 1"

# Distance, step and shots. Coarse steps make ties, and the largest code outgrows shared memory.
_CASES = ((3, 0.1, 200), (5, 50.0, 60), (11, 0.1, 8))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=int, help="the GPU to check, which must then exist")
    parser.add_argument(
        "--scale", type=int, default=50, help="multiplies the number of shots (default: 50)"
    )


def run(args: argparse.Namespace) -> int:
    if args.scale < 1:
        raise ValueError("--scale must be at least 1.")
    vectors = "AVX2" if _native.cpu_has_avx2() else "portable"
    passed = _check(f"cpu ({vectors})", lambda cpu: cpu, args.scale)
    try:
        device = find_device(args.device or 0)
    except CudaUnavailable as reason:
        print(f"cuda: not available. {reason}")
        return 0 if passed and args.device is None else 1
    name = f"cuda ({device.name}, sm_{device.architecture})"
    return (
        0 if _check(name, partial(CudaBackend, device=device.index), args.scale) and passed else 1
    )


def _check(name: str, make: Callable[[CpuBackend], Backend], scale: int) -> bool:
    for distance, step_db, count in _CASES:
        circuit = stim.Circuit.generated(
            "surface_code:rotated_memory_z",
            distance=distance,
            rounds=distance,
            after_clifford_depolarization=0.005,
            before_measure_flip_probability=0.005,
        )
        cpu = DecoderCore.of_model(model_of_circuit(circuit), backend="cpu", step_db=step_db).cpu
        plain = CpuBackend(cpu.graph, threads=1, use_shortcuts=False, use_vectors=False)
        backend = make(cpu)
        for gap in GAPS:
            request = Request(gap=gap, bound_steps=bound_steps(20, step_db), stats=True)
            if wrong := differences(backend, plain, request, scale * count):
                print(f"{name}: FAILED. Wrong {', '.join(wrong)} at d={distance}, gap={gap}.")
                return False
    shots = scale * sum(count for _, _, count in _CASES)
    print(f"{name}: ok. Predictions, four gaps and statistics agree on {shots} shots.")
    return True
