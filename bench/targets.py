"""Speed against PyMatching's plain decode, on surface codes and on the public corpus."""

from __future__ import annotations

import argparse

from bench import contenders, workloads
from bench.timing import race

# (p, distance): the least acceptable ratio for each gap.
TARGETS: dict[tuple[float, int], dict[str, float]] = {
    (0.0001, 11): {"bounded": 25},
    (0.0001, 25): {"bounded": 25},
    (0.001, 5): {"bounded": 8},
    (0.001, 11): {"bounded": 12, "extra": 10, "extra_graph": 10, "cluster": 1},
    (0.001, 17): {"bounded": 12},
    (0.001, 25): {"bounded": 12, "extra": 10, "extra_graph": 10, "cluster": 1},
    (0.005, 11): {"bounded": 5},
    (0.005, 25): {"bounded": 5},
}
CORPUS_TARGETS: dict[str, float | None] = {
    "willow_d7_r30": 1,
    "sycamore_d3_r01": 1,
    "sycamore_d5_r05": 1,
    "sycamore_d5_r15": 1,
    "tqec_cnot": 1,
    "deltakit_surgery_5x5": 1,
    "tqec_steane_encoding": 1,
    "pm_toric_d5": None,
}


def report(workload: workloads.Workload, targets: dict[str, float | None], runs: int) -> None:
    decoder = contenders.one_thread(workload.dem)
    entrants = {gap: contenders.soft_decoding(decoder, gap) for gap in targets}
    timings = race(workload, {"peer": contenders.matching(workload.dem), **entrants}, runs=runs)
    for gap, target in targets.items():
        ratio = timings[gap].speedup_over(timings["peer"])
        verdict = "" if target is None else f"{target:g}{'' if ratio >= target else ' MISSED'}"
        print(
            f"| {workload.name} | {gap} | {1e6 * timings['peer'].seconds_per_shot:.3g} "
            f"| {1e6 * timings[gap].seconds_per_shot:.3g} | {ratio:.1f} | {verdict} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--only", choices=["surface", "corpus"])
    args = parser.parse_args()
    print("| Workload | Gap | PyMatching, µs | gpudecode, µs | Ratio | Target |")
    print("|---|---|---|---|---|---|")
    if args.only != "corpus":
        for (p, distance), targets in TARGETS.items():
            report(workloads.surface(distance, p), dict(targets), args.runs)
    if args.only == "surface":
        return
    if not workloads.CORPUS.exists():
        print("The corpus is left out: ../shared/corpus is not beside this checkout.")
        return
    for name, target in CORPUS_TARGETS.items():
        report(workloads.corpus(name), {"bounded": target}, args.runs)


if __name__ == "__main__":
    main()
