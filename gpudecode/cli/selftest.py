"""Name the back ends found, and check each against the CPU's plainest path."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.backends.protocol import Request
from gpudecode.cli.report import Maker, memory_circuit, write_report
from gpudecode.common.options import GAPS, bound_steps
from gpudecode.decoders.core import DecoderCore
from gpudecode.model.circuits import model_of_circuit

EXAMPLE = "gpudecode selftest --report"

# Distance, step, shots and correlation. Coarse steps make ties, and the largest code outgrows
# shared memory.
_CASES = ((3, 0.1, 200, False), (5, 50.0, 60, False), (5, 0.1, 20, True), (11, 0.1, 8, False))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", type=int, help="the GPU to check, which must then exist")
    parser.add_argument(
        "--scale", type=int, default=50, help="multiplies the number of shots (default: 50)"
    )
    parser.add_argument(
        "--report",
        type=Path,
        nargs="?",
        const=Path("gpudecode-report.json"),
        help="also time the back ends, and write one file (default: gpudecode-report.json)",
    )


def run(args: argparse.Namespace) -> int:
    if args.scale < 1:
        raise ValueError("--scale must be at least 1.")
    vectors = "AVX2" if _native.cpu_has_avx2() else "portable"
    backends: dict[str, Maker] = {f"cpu ({vectors})": lambda cpu: cpu}
    device = missing = None
    try:
        device = find_device(args.device or 0)
        name = f"cuda ({device.name}, sm_{device.architecture})"
        backends[name] = partial(CudaBackend, device=device.index)
    except CudaUnavailable as reason:
        missing = f"cuda: not available. {reason}"
    if args.report:
        args.report.open("a").close()  # So that a bad path fails before the work.
    checks, passed = [], {}
    for name, make in backends.items():
        problem = _find_problem(make, args.scale)
        shots = args.scale * sum(case[2] for case in _CASES)
        agreed = f"ok. Predictions, four gaps and statistics agree on {shots} shots."
        checks.append(f"{name}: {f'FAILED. {problem}' if problem else agreed}")
        print(checks[-1], flush=True)
        if not problem:
            passed[name] = make
    if missing:
        checks.append(missing)
        print(missing)
    if args.report:
        write_report(args.report, device, checks, passed, args.scale)
        print(f"Wrote {args.report}.")
    return 0 if len(passed) == len(backends) and not (missing and args.device is not None) else 1


def _find_problem(make: Maker, scale: int) -> str | None:
    for distance, step_db, count, correlated in _CASES:
        options = {"backend": "cpu", "step_db": step_db, "correlated": correlated}
        cpu = DecoderCore.of_model(model_of_circuit(memory_circuit(distance, 0.005)), **options).cpu
        plain = CpuBackend(cpu.graph, cpu.reweighting, threads=1, without=_native.SHORTCUTS)
        try:
            backend = make(cpu)
            # Statistics switch some shortcuts off.
            for gap, stats in [(gap, True) for gap in GAPS] + [("bounded", False)]:
                request = Request(gap=gap, bound_steps=bound_steps(20, step_db), stats=stats)
                if wrong := differences(backend, plain, request, scale * count):
                    return f"Wrong {', '.join(wrong)} at d={distance}, gap={gap}."
        except Exception as error:  # Whatever a driver raises belongs in the report.
            return f"{type(error).__name__} at d={distance}: {error}"
    return None
