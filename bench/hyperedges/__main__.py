"""The cascade on models with hyperedges, beside its peers. Targets in brackets."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bench import contenders, workloads
from bench.codes.circuits import bicycle_circuit, colour_circuit
from bench.hyperedges import peers
from bench.lengths import ROUNDS_HEADER, compare_lengths
from bench.size import sized
from bench.timing import Timing, against, race
from gpudecode.studies import plots


class Targets(NamedTuple):
    errors: float | None = None  # In 1,000 shots.
    speed: float | None = None  # Over the faster of BP+LSD and Relay.
    quick_speed: float | None = None  # The same, with effort=0.


TARGETS = {
    "tess_bb_72": Targets(1.0, 15, 80),
    "tess_bb_72_noisier": Targets(14, 25),
    "tess_bb_144": Targets(None, 50, 100),
    "tess_bb_144_noisier": Targets(0.6, 50),
    "tess_colour_d5": Targets(2.6, 20),
    "tess_colour_d7": Targets(1.0, 35),
    "tess_transversal_cx_d5": Targets(3.0, 15),
}
_PLOTTED = "tess_bb_72_noisier", "tess_colour_d5", "tess_colour_d7", "tess_transversal_cx_d5"


def cases() -> Iterator[workloads.Workload]:
    yield from (one for one in workloads.whole_corpus() if one.has_hyperedges)
    if not workloads.CORPUS.exists():
        yield workloads.from_circuit("bicycle", bicycle_circuit(72, sized(6, 2), 0.002))


def race_in_turn(workload: workloads.Workload, seconds: float) -> dict[str, Timing]:
    """Speeds are too unlike for one batch, so each takes its turn at as many shots as suit it."""
    entrants = {f"effort={k}": contenders.cascade(workload.dem, k) for k in range(3)}
    entrants |= peers.installed(workload.dem, is_colour_code="colour" in workload.name)
    totals = {name: Timing() for name in entrants}
    for _ in range(sized(5, 1)):
        for name, total in totals.items():
            one = race(workload, {name: entrants[name]}, runs=1, seconds=seconds / 5)[name]
            total.runs += one.runs
            total.shots += one.shots
            total.errors += one.errors
    return totals


def report(workload: workloads.Workload, seconds: float) -> plots.Panel:
    timings, targets = race_in_turn(workload, seconds), TARGETS.get(workload.name, Targets())
    rivals = [timings[name] for name in ("BP+LSD", "Relay") if name in timings]
    for name, timing in timings.items():
        speed = min((timing.speedup_over(rival) for rival in rivals), default=float("nan"))
        least = {"effort=1": targets.speed, "effort=0": targets.quick_speed}.get(name)
        most = targets.errors if name == "effort=1" else None
        print(
            f"| {workload.name} | {name} | {timing.errors} of {timing.shots:,} "
            f"| {against(1000 * timing.errors / timing.shots, most, at_most=True)} "
            f"| {1e6 * timing.seconds_per_shot:.3g} | {against(speed, least)} |",
            flush=True,
        )

    def draw(axes: Axes) -> None:
        for name, timing in timings.items():
            rate, time = 1000 * timing.errors / timing.shots, 1e6 * timing.seconds_per_shot
            bar, is_ours = 2 * rate / max(1, timing.errors) ** 0.5, name.startswith("effort")
            axes.errorbar(time, rate, bar, fmt="o", color="C0" if is_ours else "C1")
            axes.annotate(name, (time, rate), (5, 3), textcoords="offset points", fontsize=8)
        axes.set(xscale="log", xlabel="µs a shot, one CPU thread", ylabel="errors in 1,000 shots")
        axes.margins(x=0.2)
        axes.set(title=workload.name, ylim=(0, None))

    return draw


def race_the_peers(args: argparse.Namespace) -> None:
    print("| Workload | Decoder | Errors | In 1,000 shots | µs | Over BP+LSD or Relay |")
    panels = {workload.name: report(workload, args.seconds) for workload in cases()}
    if args.folder:
        chosen = [panels[name] for name in _PLOTTED if name in panels] or list(panels.values())
        plots.save_figure(chosen, args.folder / "hyperedges.png")


def race_at_most_effort(args: argparse.Namespace) -> None:
    """Against Tesseract with both bases, on the same shots."""
    for workload in cases():
        if workload.name in ("tess_colour_d5", "tess_transversal_cx_d5", "bicycle"):
            entrants = {"effort=2": contenders.cascade(workload.dem, 2)}
            if find_spec("tesseract_decoder"):
                entrants["Tesseract"] = contenders.tesseract(workload.dem, beam=5)
            for name, timing in race(workload, entrants, shots=sized(20_000, 50)).items():
                time = f"{1e6 * timing.seconds_per_shot:.3g} µs"
                print(
                    f"| {workload.name} | {name} | {timing.errors} of {timing.shots:,} | {time} |"
                )


def time_more_rounds(_: argparse.Namespace) -> None:
    print(ROUNDS_HEADER)
    for p in 0.001, 0.002:
        cells = compare_lengths(partial(colour_circuit, 5, p=p), 5)
        print(f"| Colour code, d=5 p={100 * p:g}% {cells}", flush=True)
    gross = partial(bicycle_circuit, sized(144, 72), p=0.004, depth_7=True)
    print(f"| Gross code, p=0.4% {compare_lengths(gross, sized(12, 2), runs=1, shots=256)}")


def count_errors_of_long_memories(args: argparse.Namespace) -> None:
    print("| Gross code | Rounds | Errors | For a round | Over 12 rounds' |")
    for p in 0.003, 0.004:
        rates = []
        for rounds in sized((12, 24, 100), (2, 4)):
            circuit = bicycle_circuit(sized(144, 72), rounds, p, depth_7=True)
            workload = workloads.from_circuit("", circuit)
            entrant = {"": contenders.cascade(workload.dem, threads=None)}
            size = {"runs": 1, "shots": sized(100_000 // rounds, 20), "least_errors": args.errors}
            found = race(workload, entrant, **size)[""]
            rates.append(-np.log1p(-found.errors / found.shots) / rounds)
            ratio = against(rates[-1] / (rates[0] or np.nan), 1.3, at_most=True)
            cells = f"{found.errors} of {found.shots:,} | {rates[-1]:.2e} | {ratio}"
            print(f"| p={100 * p:g}% | {rounds} | {cells} |", flush=True)


if __name__ == "__main__":
    parts = {"peers": race_the_peers, "effort": race_at_most_effort, "rounds": time_more_rounds}
    parts["long"] = count_errors_of_long_memories
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, nargs="?", default="peers")
    parser.add_argument("--seconds", type=float, default=sized(10, 0.01), help="for each decoder")
    parser.add_argument("--folder", type=Path, help="to draw a figure in")
    parser.add_argument("--errors", type=int, default=200, help="to count at each length")
    arguments = parser.parse_args()
    parts[arguments.part](arguments)
