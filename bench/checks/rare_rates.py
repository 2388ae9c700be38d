"""Whether `estimate_rates` can be trusted, and the paper's rates at large distances."""

from __future__ import annotations

import argparse
import itertools
from typing import Any

import numpy as np
import stim

import gpudecode
from bench import workloads
from bench.size import sized
from gpudecode.estimating import estimate, runs
from gpudecode.estimating.results import Rate, rate_of_count
from gpudecode.studies.paper import STEP_DB


def model_of(chances: dict[str, float]) -> stim.DetectorErrorModel:
    return stim.DetectorErrorModel("\n".join(f"error({p}) {ends}" for ends, p in chances.items()))


def chain(chances: list[float]) -> dict[str, float]:
    ends = ["L0", *(f"D{k}" for k in range(len(chances) - 1)), ""]
    return {f"{b} {a}": p for (a, b), p in zip(itertools.pairwise(ends), chances, strict=True)}


def ladder(length: int, p: float) -> dict[str, float]:
    """Two rounds of a repetition code."""
    edges = {f"D{k} D{length + k}": p / 2 for k in range(length)}
    for first in 0, length:
        ends = ["L0", *(f"D{first + k}" for k in range(length)), ""]
        edges |= {f"{b} {a}": p * (1 + k / 3) for k, (a, b) in enumerate(itertools.pairwise(ends))}
    return edges


# Small enough to enumerate: the errors, and the arguments of `estimate_rates`.
EXACT_CASES: dict[str, tuple[dict[str, float], dict[str, Any]]] = {
    "chain of 9": (chain([4e-4] * 9), {"max_gap_db": 40}),
    "chain of 3": (chain([6e-7] * 3), {"max_gap_db": 70}),
    "uneven chain of 14": (
        chain(np.geomspace(3e-4, 0.03, 14)[np.arange(14) * 5 % 14].tolist()),
        {},
    ),
    "ladder, extra gap": (ladder(5, 2e-5), {"gap": "extra", "max_gap_db": 45}),
    "a rare way round": (chain([1e-3] * 9) | {"D1 D6": 1e-10, "L0": 1e-12}, {"max_gap_db": 31}),
    "correlated": (
        chain([1e-4] * 7)
        | {f"D{k} D{k + 1} ^ D{k + 6} D{k + 7}": 1e-4 for k in range(5)}
        | {"D6": 1e-4, "D11": 1e-4},
        {"correlated": True},
    ),
}


def exact_rates(name: str) -> dict[str, float]:
    errors, asked = EXACT_CASES[name]
    dem, options = model_of(errors), dict(asked)
    gap = {"gap": options.pop("gap", "bounded"), "max_gap_db": options.pop("max_gap_db", 20)}
    fired = (np.arange(1 << len(errors))[:, None] >> np.arange(len(errors)) & 1).astype(bool)
    shots, flips, _ = dem.compile_sampler().sample(len(fired), recorded_errors_to_replay=fired)
    p = np.array(list(errors.values()))
    chances = np.where(fired, p, 1 - p).prod(axis=1)
    found = gpudecode.Decoder(dem, **options).decode_soft(shots, **gap)
    flagged, wrong = np.isfinite(found.gaps_db).any(1), (found.predictions != flips).any(1)
    return {"flagged": chances[flagged].sum(), "errors": chances[wrong].sum()}


def times_covered(name: str, seeds: range) -> dict[str, int]:
    errors, asked = EXACT_CASES[name]
    found = [gpudecode.estimate_rates(model_of(errors), seed=seed, **asked) for seed in seeds]
    return {
        kind: sum(getattr(one, kind).low <= truth <= getattr(one, kind).high for one in found)
        for kind, truth in exact_rates(name).items()
    }


def shown(rate: Rate) -> str:
    return f"{rate.value:.3g} ({rate.low:.3g} to {rate.high:.3g})"


def coverage(_: argparse.Namespace) -> None:
    for name in EXACT_CASES:
        truth, covered = exact_rates(name), times_covered(name, range(sized(100, 1)))
        listed = (f"{kind} {truth[kind]:.2g}, held in {covered[kind]} of 100" for kind in truth)
        print(f"{name}: {'; '.join(listed)}", flush=True)


def counts(_: argparse.Namespace) -> None:
    """Splitting alone, beside a direct count."""
    estimate.COUNTING_BUDGET = 0
    repetition = stim.Circuit.generated(
        "repetition_code:memory", distance=11, rounds=11, after_clifford_depolarization=0.01
    )
    cases: dict[str, tuple[Any, int, dict[str, Any]]] = {
        "repetition code, d=11": (repetition, 10**8, {}),
        "d=7 p=0.1%": (workloads.surface_circuit(7, 0.001), 10**7, {}),
        "d=7 p=0.1%, correlated": (
            workloads.surface_circuit(7, 0.001),
            2 * 10**7,
            {"correlated": True},
        ),
        "d=9 p=0.1%, extra_graph": (
            workloads.surface_circuit(9, 0.001),
            2 * 10**7,
            {"gap": "extra_graph"},
        ),
    }
    if workloads.CORPUS.exists():
        cases["lattice surgery"] = workloads.corpus("deltakit_surgery_5x5").dem, 10**6, {}
        cases["torus"] = workloads.corpus("pm_toric_d5").dem, 10**5, {}
    for name, (source, shots, options) in cases.items():
        shots = sized(shots, 1000)
        (counted,) = gpudecode.collect(source, max_shots=shots, **options)
        found = gpudecode.estimate_rates(
            source, relative_error=0.1, max_seconds=sized(None, 0.2), **options
        )
        for kind in "flagged", "errors":
            direct = rate_of_count(getattr(counted, kind), shots)
            print(
                f"{name}, {kind}: {shown(getattr(found, kind))}, counted {shown(direct)}",
                flush=True,
            )


def paper(args: argparse.Namespace) -> None:
    runs.MOVES *= args.moves
    for d in args.distances:
        found = gpudecode.estimate_rates(
            gpudecode.six_layer_circuit(d, 0.001),
            gap="extra",
            step_db=STEP_DB,
            correlated=args.correlated,
            max_seconds=args.max_seconds,
            threads=args.threads,
        )
        how = found.diagnostics
        print(
            f"d={d}: flagged {shown(found.flagged)}, the paper's line "
            f"{10 ** (-0.38 - 0.36 * d):.2g}; errors {shown(found.errors)}; {how['runs']} runs "
            f"in {how['seconds']:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, counts, paper)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--distances", type=int, nargs="+", default=range(17, 26, 2))
    parser.add_argument("--correlated", action="store_true")
    parser.add_argument("--moves", type=int, default=1, help="multiplies the moves")
    parser.add_argument("--max_seconds", type=float, default=900)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
