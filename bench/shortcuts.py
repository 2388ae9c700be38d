"""What each of the engine's shortcuts earns: the time without it, over the time with it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from bench import workloads
from bench.size import sized
from bench.timing import Contender, race
from bench.workloads import union_find_engine
from gpudecode import WindowedDecoder, _native
from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request

BOUNDED = Request(gap="bounded", bound_steps=200, packed_shots=True)
Case = tuple[workloads.Workload, Request, dict[str, Any]]


def cases() -> Iterator[Case]:
    gaps = [replace(BOUNDED, gap=gap) for gap in _native.GAPS]
    memory, noisy = workloads.surface(11, 0.001), workloads.surface(11, 0.005)
    yield workloads.surface(5, 0.001), BOUNDED, {}
    yield from ((one, gap, {}) for one in (memory, noisy) for gap in gaps)
    yield memory, replace(BOUNDED, stats=True), {}
    yield memory, BOUNDED, {"correlated": True}
    yield workloads.surface(25, 0.001), replace(BOUNDED, bound_steps=600), {}
    yield workloads.long_memory(11, 0.001, 3000), BOUNDED, {}
    grid = workloads.from_model("4 boundaries", workloads.many_boundaries(4, sized(40, 8), 0.01))
    yield grid, replace(BOUNDED, pairs=True), {}
    for name in ("pm_toric_d5", "tqec_steane_encoding", "bloq_cz_d5") * workloads.CORPUS.exists():
        for request in BOUNDED, gaps[-1], replace(BOUNDED, stats=True):
            yield workloads.corpus(name), request, {}


def earnings(case: Case, names: list[str], runs: int) -> dict[str, float]:
    workload, request, options = case
    cpu = union_find_engine(workload.dem, backend="cpu", **options).cpu
    entrants = {}
    for name in "", *names:
        backend = CpuBackend(cpu.plan, threads=1, without=name.split())
        entrants[name] = Contender(
            partial(backend.decode, request=request), predictions=lambda found: found.predictions
        )
    timings = race(workload, entrants, runs=runs, seconds=0.1)
    return {name: timings[""].speedup_over(timings[name]) for name in names}


def window_split(runs: int) -> float:
    workload, entrants = workloads.long_memory(11, 0.001, 1000), {}
    for name in "", "window_split":
        decoder = WindowedDecoder(workload.dem, threads=1)
        decoder._without = name.split()
        entrants[name] = Contender(partial(decoder.decode_batch, bit_packed_shots=True))
    with_it, without = race(workload, entrants, runs=runs).values()
    return with_it.speedup_over(without)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs, names = parser.parse_args().runs, [n for n in _native.SHORTCUTS if n != "window_split"]
    best = {"window_split": (window_split(runs), "windows, d=11")}
    for case in cases():
        workload, request, options = case
        asked = [request.gap, *["stats"] * request.stats, *["pairs"] * request.pairs, *options]
        for name, gain in earnings(case, names, runs).items():
            best[name] = max(best.get(name, (0, "")), (gain, f"{workload.name}, {' '.join(asked)}"))
    print("| Shortcut | Earns, at most | On |")
    for name, (gain, where) in best.items():
        print(f"| {name} | {gain:.2f} | {where} |")


if __name__ == "__main__":
    main()
