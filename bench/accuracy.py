"""Logical errors beside both PyMatchings', on the same shots. With a folder, draws a figure."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import stim
from matplotlib.axes import Axes

from bench import contenders, workloads
from bench.size import sized
from bench.timing import Contender, against, race
from gpudecode import SwitchingDecoder
from gpudecode.studies import plots

NAMES = ("PyMatching", "Correlated PyMatching", "gpudecode", "gpudecode, correlated")
SURFACE_TARGETS = {(3, 0.001): 0.85, (5, 0.001): 0.85, (7, 0.003): 1.0, (11, 0.005): 1.4}
CORPUS_TARGETS = {
    "sycamore_d3_r01": 1.1,
    "sycamore_d5_r05": 1.03,
    "sycamore_d5_r15": 1.03,
    "willow_d7_r30": 1.1,
    "tqec_cnot": 1.1,
    "tqec_steane_encoding": 1.1,
    "deltakit_surgery_5x5": 1.1,
    "deltakit_off_boundary": 1.1,
    "bloq_y_memory_d5": 1.1,
    "heavyhex_d5": 1.1,
    "tess_si1000_d11": 1.4,
}
_BATCH = 50_000


def four_decoders(dem: stim.DetectorErrorModel) -> dict[str, Contender]:
    entrants = [contenders.matching(dem, correlated=both) for both in (False, True)]
    for both in False, True:
        entrants.append(contenders.predicting(contenders.one_thread(dem, correlated=both)))
    return dict(zip(NAMES, entrants, strict=True))


def report(workload: workloads.Workload, target: float, least_errors: int) -> None:
    switching = SwitchingDecoder(workload.dem, correlated=True, backend="cpu", threads=1)
    entrants = four_decoders(workload.dem) | {"switching": contenders.predicting(switching)}
    shots, errors = 0, np.zeros(len(entrants), int)
    while errors[1] < least_errors and not (shots and workload.name.startswith("sycamore")):
        timings = race(workload, entrants, runs=1, shots=_BATCH)
        shots += timings[NAMES[0]].shots
        errors += [timing.errors for timing in timings.values()]
    counts = " | ".join(f"{count:,}" for count in (shots, *errors[:4]))
    ratios = f"{against(errors[3] / errors[1], target, at_most=True)} | {errors[4] / errors[1]:.2f}"
    print(f"| {workload.name} | {counts} | {ratios} |", flush=True)


def failing_pairs(dem: stim.DetectorErrorModel, *, with_matching: bool) -> tuple[int, list[int]]:
    """The pairs of faults that differ in what they flip, and how many each decoder gets wrong."""
    errors = [error for error in dem.flattened() if error.type == "error"]
    flipped = np.zeros((len(errors), dem.num_detectors + 1), np.uint8)
    for row, error in zip(flipped, errors, strict=True):
        for target in (target for group in error.target_groups() for target in group):
            row[target.val if target.is_relative_detector_id() else -1] ^= 1
    flipped = np.unique(flipped, axis=0)
    first, second = np.triu_indices(len(flipped), 1)
    events = np.packbits(flipped[:, :-1], axis=1, bitorder="little")
    shots, actual = events[first] ^ events[second], flipped[first, -1] ^ flipped[second, -1]
    entrants = list(four_decoders(dem).values())[0 if with_matching else 2 :]
    return len(shots), [int((one.run(shots)[:, 0] != actual).sum()) for one in entrants]


def panel(workload: workloads.Workload, runs: int) -> plots.Panel:
    entrants = four_decoders(workload.dem) | {"CascadeDecoder": contenders.cascade(workload.dem)}
    timings = race(workload, entrants, runs=runs, shots=_BATCH)

    def draw(axes: Axes) -> None:
        for at, (name, timing) in enumerate(timings.items()):
            time, rate = 1e6 * timing.seconds_per_shot, 100 * timing.errors / timing.shots
            bar = 2 * rate / timing.errors**0.5
            axes.errorbar(time, rate, bar, fmt="ososD"[at], color=f"C{int(at < 2)}")
            offset = 0, 16 if at < 4 else -22
            axes.annotate(name, (time, rate), offset, textcoords="offset points", ha="center")
        axes.set(xscale="log", xlabel="µs a shot, one CPU thread", ylabel="logical errors, %")
        axes.margins(x=0.25)
        axes.set(title=workload.name, ylim=(0, 1.2 * axes.get_ylim()[1]))

    return draw


def cases() -> Iterator[tuple[workloads.Workload, float]]:
    for (distance, p), target in SURFACE_TARGETS.items():
        yield workloads.surface(distance, p), target
    for name, target in CORPUS_TARGETS.items() if workloads.CORPUS.exists() else ():
        yield workloads.corpus(name), target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument(
        "--errors", type=int, default=sized(500, 1), help="for correlated PyMatching to make"
    )
    args = parser.parse_args()
    if args.folder:
        panels = [panel(workloads.surface(7, 0.003), 20), panel(workloads.surface(11, 0.005), 6)]
        plots.save_figure(panels, args.folder / "errors_against_time.png")
        return
    print(f"| Workload | Shots | {' | '.join(NAMES)} | Ratio | With switching |")
    for workload, target in cases():
        report(workload, target, args.errors)
    pairs, failing = failing_pairs(workloads.surface(5, 0.001).dem, with_matching=True)
    print(f"Of {pairs:,} pairs of faults, these fail: {dict(zip(NAMES, failing, strict=True))}")


if __name__ == "__main__":
    main()
