"""Speed against PyMatching's plain decode, on surface codes and on the public corpus."""

from __future__ import annotations

import argparse
from dataclasses import replace

from bench import contenders, workloads
from bench.timing import against, race
from gpudecode import Decoder

# (p, distance): the least acceptable ratio for each gap.
TARGETS: dict[tuple[float, int], dict[str, float]] = {
    (0.0001, 11): {"bounded": 25},
    (0.0001, 25): {"bounded": 35},
    (0.001, 5): {"bounded": 10},
    (0.001, 11): {"bounded": 16, "extra": 14, "extra_graph": 14, "cluster": 2.5},
    (0.001, 17): {"bounded": 16},
    (0.001, 25): {"bounded": 22, "extra": 16, "extra_graph": 16, "cluster": 2.5},
    (0.005, 11): {"bounded": 6},
    (0.005, 25): {"bounded": 11},
}
CORPUS_TARGETS = {"bounded": 2, "extra": 1.5, "extra_graph": 1.5}
TORUS_TARGETS = {"bounded": 1.5, "extra": 1.2, "extra_graph": 1.2}


def report(workload: workloads.Workload, targets: dict[str, float], runs: int) -> None:
    decoder = contenders.one_thread(workload.dem)
    entrants = {gap: contenders.soft_decoding(decoder, gap) for gap in targets}
    timings = race(
        workload, {"peer": contenders.matching(workload.dem), **entrants}, runs=runs, seconds=0.15
    )
    peer = timings.pop("peer")
    ratios = (f"{gap} {against(timings[gap].speedup_over(peer), targets[gap])}" for gap in targets)
    print(
        f"| {workload.name} | {1e6 * peer.seconds_per_shot:.3g} | {' | '.join(ratios)} |",
        flush=True,
    )


def surface(runs: int) -> None:
    for (p, distance), targets in TARGETS.items():
        report(workloads.surface(distance, p), targets, runs)


def corpus(runs: int) -> None:
    for workload in workloads.graphlike_corpus():
        targets = TORUS_TARGETS if "toric" in workload.name else CORPUS_TARGETS
        report(workload, targets, runs)
        if workloads.gate_noise(workload.name) not in (None, 0.003):
            report(workloads.with_gate_noise(workload.name, 0.003), targets, runs)


def observables(runs: int) -> None:
    whole = workloads.corpus("floquet_k66")
    decoders: dict[str, Decoder] = {
        str(count): contenders.one_thread(
            workloads.with_observables(whole.dem, count), skip_unobserved=False
        )
        for count in (4, 64)
    }
    entrants = {
        name: replace(contenders.soft_decoding(one), predictions=lambda _: 0)
        for name, one in decoders.items()
    }
    few, many = race(whole, entrants, runs=runs).values()
    print(
        f"floquet_k66: 64 observables take {against(few.speedup_over(many), 2, at_most=True)} "
        "times as long as 4."
    )


def main() -> None:
    parts = {part.__name__: part for part in (surface, corpus, observables)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--only", choices=parts)
    args = parser.parse_args()
    print("| Workload | PyMatching, µs | Ratios, with their targets |")
    for name in [args.only] if args.only else parts:
        if name != "surface" and not workloads.CORPUS.exists():
            print("The corpus is left out: ../shared/corpus is not beside this checkout.")
            return
        parts[name](args.runs)


if __name__ == "__main__":
    main()
