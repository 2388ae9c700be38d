"""Name the back ends found, and check each against the CPU's plainest path."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

from gpudecode import _native
from gpudecode.backends.cuda.backend import CudaBackend
from gpudecode.backends.cuda.devices import CudaUnavailable, find_device
from gpudecode.cli.hard_cases import hard_cases
from gpudecode.cli.report import Maker, write_report

EXAMPLE = "gpudecode selftest --report"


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
        if device and name.startswith("cuda") and args.scale > 1:
            cramped = partial(CudaBackend, device=device.index, is_cramped=True)
            problem = problem or _find_problem(cramped, min(args.scale, 4))
        shots = args.scale * sum(case.shots for case in hard_cases())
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
    return next(filter(None, (case.find_problem(make, scale) for case in hard_cases())), None)
