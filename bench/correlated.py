"""Correlated decoding's speed, as a multiple of correlated PyMatching's. Targets in brackets."""

from __future__ import annotations

from bench import contenders, workloads
from bench.timing import against, race


def report(workload: workloads.Workload, target: float, gap_target: float | None = None) -> None:
    decoder = contenders.one_thread(workload.dem, correlated=True)
    entrants = {
        "peer": contenders.matching(workload.dem, correlated=True),
        "plain": contenders.predicting(decoder),
        "gap": contenders.soft_decoding(decoder),
    }
    peer, plain, gap = race(workload, entrants, runs=9).values()
    print(
        f"| {workload.name} | {1e6 * peer.seconds_per_shot:.3g} "
        f"| {against(plain.speedup_over(peer), target)} "
        f"| {against(gap.speedup_over(peer), gap_target)} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| Workload | Correlated PyMatching, µs | decode_batch | With the bounded gap |")
    for distance in 11, 17, 25:
        report(workloads.surface(distance, 0.001), 12, 9)
    if workloads.CORPUS.exists():
        for name, least in ("willow_d7_r30", 5), ("sycamore_d5_r05", 3), ("sycamore_d5_r15", 3):
            report(workloads.corpus(name), least)
