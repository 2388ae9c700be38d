"""Name the back ends found, and check each against the CPU's plainest path."""

from __future__ import annotations

import argparse
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

from gpudecode import _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.cross_check import differences
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.backends.protocol import CountRequest, Request
from gpudecode.cli.report import Maker, memory_circuit, write_report
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import GAPS, DecoderOptions, bound_steps, with_cascade
from gpudecode.engines.building import build_engine
from gpudecode.engines.protocol import NativeEngine
from gpudecode.model.circuits import circuit_model
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel

EXAMPLE = "gpudecode selftest --report"

_MEMORIES = ((3, 0.1, 200, False), (5, 50.0, 60, False), (5, 0.1, 20, True), (11, 0.1, 8, False))


class _Case(NamedTuple):
    name: str
    model: StimModel
    options: DecoderOptions
    requests: list[Request]
    shots: int


@cache
def _cases() -> list[_Case]:
    """Between them they run every kernel."""
    cases, on_cpu = [], DecoderOptions(backend="cpu")
    # Coarse steps make ties, and the largest code outgrows shared memory.
    for distance, step_db, count, correlated in _MEMORIES:
        model = circuit_model(memory_circuit(distance, 0.005))
        # Statistics switch some shortcuts off.
        kinds = [(gap, True) for gap in GAPS] + [("bounded", False)]
        bound = bound_steps(20, step_db)
        requests = [Request(gap=gap, bound_steps=bound, stats=stats) for gap, stats in kinds]
        options = replace(on_cpu, step_db=step_db, correlated=correlated)
        cases.append(_Case(f"d={distance}", model, options, requests, count))
    distances = [Request(gap=gap, bound_steps=400) for gap in ("bounded", "cluster")]
    cases += [_Case(f"a ring of {size}", _ring(size), on_cpu, distances, 4) for size in (6, 401)]
    for name, model, effort, count in (
        ("the cascade", circuit_model(memory_circuit(3, 0.01)), 1, 20),
        ("the ensemble", _mostly_quiet(), 2, 12),
        ("hyperedges", _two_bases(), 2, 4),
    ):
        cases.append(_Case(name, model, with_cascade(on_cpu, True, effort), distances[:1], count))
    return cases


def _mostly_quiet() -> StimModel:
    """One noisy corner fills the third stage, and the rest is too quiet for beliefs."""
    ends = "D0 L0", "D0 D1", "D1 D2", "D0 D2", "D2", "D1"
    lines = [f"error({0.1 + at / 100}) {own}" for at, own in enumerate(ends)]
    return StimModel("\n".join([*lines, *(f"error(1e-5) D{at} D{at + 1}" for at in range(2, 600))]))


def _ring(size: int) -> StimModel:
    """Its logical loop lies in the bulk, and one of its errors is likelier than not."""
    lines = [f"error(0.3) D{at - 1} D{at}" for at in range(1, size)]
    return StimModel("\n".join([*lines, f"error(0.6) D0 D{size - 1} L0"]))


def _two_bases(size: int = 64) -> StimModel:
    """Two cyclic codes, with errors on three checks of either, or of both."""
    shapes = [(0, 1, 3), (0, 4, 9), (0, 6, 13), (0, 8, 18)]
    lines = []
    for at, shape in product(range(size), shapes):
        own, other = (" ".join(f"D{(at + k) % size + first}" for k in shape) for first in (0, size))
        own += " L0" * (at < 8 and shape[1] == 1)
        lines += [f"error(0.004) {own}", f"error(0.004) {other}", f"error(4e-5) {own} {other}"]
    return StimModel("\n".join(lines))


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
        shots = args.scale * sum(case.shots for case in _cases())
        agreed = f"ok. Predictions, gaps, statistics and counts agree on {shots} shots."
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
    for name, model, options, requests, count in _cases():
        engine = build_engine(model, options, warns=False)
        assert isinstance(engine, NativeEngine)
        cpu, plain = engine.cpu, CpuBackend(engine.cpu.plan, threads=1, without=_native.SHORTCUTS)
        try:
            backend = make(cpu)
            for request in (replace(one, calibration=engine.calibration) for one in requests):
                if wrong := differences(backend, plain, request, scale * count):
                    return f"Wrong {', '.join(wrong)} at {name}, gap={request.gap}."
            counting = CountRequest(
                sampler=make_sampler(model),
                seed=1,
                shots=range(scale * count),
                settings=GapSettings("bounded", 20, options.step_db),
                details=requests[0].stats or cpu.plan.has_stages,
                stats=requests[0].stats,
                stages=cpu.plan.has_stages,
                calibration=engine.calibration,
            )
            if backend.count(counting) != plain.count(counting):
                return f"Wrong counts at {name}."
        except Exception as error:  # Whatever a driver raises belongs in the report.
            return f"{type(error).__name__} at {name}: {error}"
    return None
