"""The cascade on graph-like models, against correlated PyMatching. Targets in brackets."""

from __future__ import annotations

import argparse
import importlib.util
from collections.abc import Iterator
from functools import partial

import gpudecode
from bench import contenders, workloads
from bench.lengths import ROUNDS_HEADER, compare_lengths
from bench.size import IS_TINY, sized
from bench.timing import Contender, against, race

# The most errors and the least speed, as multiples of the peer's.
SURFACE_TARGETS = {
    (5, 0.001): (0.70, 8),
    (7, 0.003): (0.75, 6),
    (11, 0.005): (0.80, 4),
    (11, 0.001): (None, 30),
    (25, 0.001): (None, 40),
}
CORPUS_TARGETS = {
    "willow_d7_r30": (0.72, 8),
    "tqec_cnot": (0.86, None),
    "sycamore_d5_r05": (0.92, None),
}
NOISY_TARGETS = {
    "sycamore_d5_r05": (0.885, 1.5),
    "sycamore_d5_r15": (0.885, 1.5),
    "tqec_cnot": (0.87, 1.5),
    "bloq_y_memory_d5": (0.75, 1.2),
    "bloq_cz_d5": (0.86, 1.1),
    "tqec_steane_encoding": (0.86, 1.1),
    "heavyhex_d5": (1.0, 3),
    "pm_toric_d5": (1.0, 1.5),
    "pm_surface_d13_negative": (1.03, 1),
    "floquet_bolza_em3": (0.98, 0.5),
    "willow_d7_r30": (0.69, 10),
    (3, 0.005, 3): (0.93, 2),
    (5, 0.008, 5): (None, 1.2),
    (11, 0.01, 11): (None, 1.2),
    (5, 0.003, 500): (None, 3),
    (7, 0.003, 7): (0.69, 10),
    (11, 0.005, 11): (0.69, 10),
}
_RECORDED_SHOTS = 50_000


def cases() -> Iterator[tuple[workloads.Workload, float | None, float | None]]:
    for (distance, p), targets in SURFACE_TARGETS.items():
        yield workloads.surface(distance, p), *targets
    for name, targets in CORPUS_TARGETS.items() if workloads.CORPUS.exists() else ():
        yield workloads.corpus(name), *targets


def race_the_peer(least_errors: int) -> None:
    print("| Workload | Shots | Peer's errors | Peer, µs | Errors | Speed ", end="")
    print("| effort=0: speed | its errors and its time, over correlated=True's |")
    for workload, most_errors, least_speed in cases():
        dem = workload.dem
        entrants = {
            "peer": contenders.matching(dem, correlated=True),
            "default": contenders.cascade(dem),
            "quick": contenders.cascade(dem, effort=0),
            "correlated": contenders.soft_decoding(contenders.one_thread(dem, correlated=True)),
        }
        size = {"runs": 9, "seconds": 1, "least_errors": least_errors if most_errors else 0}
        if workload.name.startswith("sycamore"):
            size = {"runs": 1, "shots": _RECORDED_SHOTS}
        peer, default, quick, correlated = race(workload, entrants, **size).values()
        cells = [
            workload.name,
            f"{peer.shots:,}",
            f"{peer.errors:,}",
            f"{1e6 * peer.seconds_per_shot:.3g}",
            against(default.errors / max(1, peer.errors), most_errors, at_most=True),
            against(default.speedup_over(peer), least_speed),
            f"{quick.speedup_over(peer):.3g}",
            against(quick.errors / max(1, correlated.errors), 1.05, at_most=True),
            against(correlated.speedup_over(quick), 1.1, at_most=True),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


def best_matching(workload: workloads.Workload) -> tuple[Contender, str]:
    try:
        return contenders.matching(workload.dem, correlated=True), workload.name
    except ValueError:  # It refuses a part with no detector, and a chance over a half.
        return contenders.matching(workload.dem), f"{workload.name}, against plain PyMatching"


def race_on_noisy_circuits(least_errors: int) -> None:
    print("| Workload | Shots | Peer's errors | Errors | Speed |")
    for case, (most_errors, least_speed) in NOISY_TARGETS.items():
        if isinstance(case, str) and (IS_TINY or not workloads.CORPUS.exists()):
            continue
        workload = workloads.corpus(case) if isinstance(case, str) else workloads.long_memory(*case)
        matching, name = best_matching(workload)
        entrants = {"peer": matching, "default": contenders.cascade(workload.dem)}
        size = {"least_errors": least_errors, "most_seconds": 12}
        if name.startswith("sycamore"):
            size = {"runs": 1, "shots": _RECORDED_SHOTS}
        peer, default = race(workload, entrants, **size).values()
        errors = against(default.errors / max(1, peer.errors), most_errors, at_most=True)
        speed = against(default.speedup_over(peer), least_speed)
        print(f"| {name} | {peer.shots:,} | {peer.errors:,} | {errors} | {speed} |", flush=True)


def time_more_rounds(_: int) -> None:
    print(ROUNDS_HEADER)
    for distance in 5, 9:
        make = partial(workloads.surface_circuit, distance, 0.003)
        print(f"| d={distance} p=0.3% {compare_lengths(make, distance)}", flush=True)


def race_on_the_corpus(_: int) -> None:
    print("| Workload | Peer's errors | Errors | Speed | effort=0: errors | speed ", end="")
    print("| Decoder's errors, over plain PyMatching's |")
    for workload in workloads.graphlike_corpus() if workloads.CORPUS.exists() else ():
        dem, (matching, name) = workload.dem, best_matching(workload)
        entrants = {
            "peer": matching,
            "default": contenders.cascade(dem),
            "quick": contenders.cascade(dem, effort=0),
            "plain peer": contenders.matching(dem),
            "plain": contenders.predicting(contenders.one_thread(dem)),
        }
        peer, default, quick, plain_peer, plain = race(workload, entrants, seconds=0.5).values()
        cells = [name, f"{peer.errors:,}"]
        for ours in default, quick:
            cells += [f"{ours.errors / max(1, peer.errors):.2f}", f"{ours.speedup_over(peer):.2g}"]
        print(
            f"| {' | '.join(cells)} | {plain.errors / max(1, plain_peer.errors):.2f} |", flush=True
        )


def race_at_most_effort(least_errors: int) -> None:
    workload = workloads.surface(5, 0.003)
    entrants = {f"effort={k}": contenders.cascade(workload.dem, k) for k in (2, 1)}
    if importlib.util.find_spec("tesseract_decoder"):
        entrants["Tesseract, beam 20"] = contenders.tesseract(workload.dem, beam=20)
    races = {workload.name: race(workload, entrants, seconds=2, least_errors=least_errors // 2)}
    if workloads.CORPUS.exists():
        workload = workloads.corpus("sycamore_d5_r05")
        entrants = {"effort=2": contenders.cascade(workload.dem, 2)}
        races[workload.name] = race(workload, entrants, runs=1, shots=_RECORDED_SHOTS)
    for name, timings in races.items():
        for entrant, timing in timings.items():
            time = f"{1e6 * timing.seconds_per_shot:.3g} µs"
            print(f"| {name} | {entrant} | {timing.errors} of {timing.shots:,} | {time} |")


def estimate_rare_errors(_: int) -> None:
    for distance, p, other in (5, 1e-5, False), (11, 0.001, True), (15, 0.001, True):
        for options in {"correlated": other}, {"cascade": True}:
            rate = gpudecode.estimate_rates(
                workloads.surface_circuit(distance, p),
                relative_error=0.3,
                max_seconds=sized(1200, 2),
                **options,
            ).errors
            interval = f"{rate.value:.2g} ({rate.low:.2g} to {rate.high:.2g})"
            print(f"| d={distance} p={100 * p:g}% | {options} | {interval} |", flush=True)


if __name__ == "__main__":
    parts = {"peer": race_the_peer, "effort": race_at_most_effort, "rare": estimate_rare_errors}
    parts |= {"corpus": race_on_the_corpus, "noisy": race_on_noisy_circuits}
    parts["rounds"] = time_more_rounds
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, nargs="?", default="peer")
    parser.add_argument("--errors", type=int, default=1000, help="for the first decoder to make")
    args = parser.parse_args()
    parts[args.part](args.errors)
