"""Windows beside whole shots: accuracy, switching, cost, and one stream. Targets in brackets."""

from __future__ import annotations

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from bench import contenders, workloads
from bench.size import sized
from bench.timing import Contender, against, race
from gpudecode import Decoder, WindowedDecoder


def report_accuracy(
    workload: workloads.Workload, least_errors: int = sized(4000, 1), **options: bool
) -> None:
    whole, windowed = Decoder(workload.dem, **options), WindowedDecoder(workload.dem, **options)
    shots, counts, flagged_windows = 0, np.zeros(5, int), 0.0
    while counts[0] < least_errors:
        batch, actual = workload.draw(sized(20_000, 3000))
        ours, theirs = (one.decode_soft(batch, bit_packed_shots=True) for one in (windowed, whole))
        wrong = [
            (np.packbits(one.predictions, 1, "little") != actual).any(1) for one in (theirs, ours)
        ]
        flags, windows = (theirs.gaps_db <= 20).any(1), (ours.gaps_db <= 20).any(2)
        counts += [one.sum() for one in (*wrong, flags, flags & windows.any(1), windows.any(1))]
        shots, flagged_windows = shots + len(batch), flagged_windows + windows.mean(1).sum()
    print(
        f"| {workload.name}{', correlated' * bool(options)} | {windowed.num_windows} | "
        f"{counts[0]:,} | {against(counts[1] / counts[0], 1.03, at_most=True)} | "
        f"{counts[3] / counts[2]:.2%} (99.5%) | {counts[4] / counts[2]:.2f} | "
        f"{flagged_windows / shots:.2%} |",
        flush=True,
    )


def accuracy() -> None:
    print(
        "| Workload | Windows | Whole-shot errors | Windows' errors, over those | Flagged shots "
        "with a flagged window | Shots flagged, over whole | Windows flagged |"
    )
    report_accuracy(workloads.long_memory(5, 0.003, 50))
    report_accuracy(workloads.long_memory(7, 0.003, 50))
    report_accuracy(workloads.long_memory(7, 0.003, 50), correlated=True)
    for name in (
        ("willow_d7_r30", "tqec_cnot", "deltakit_surgery_5x5") if workloads.CORPUS.exists() else ()
    ):
        report_accuracy(workloads.corpus(name))


def switching() -> None:
    workload = workloads.long_memory(7, 0.003, 1000)
    entrants = {"peer": contenders.matching(workload.dem, correlated=True)}
    for strong in "gpudecode-correlated", "pymatching-correlated":
        entrants[strong] = contenders.predicting(
            WindowedDecoder(workload.dem, threads=1, strong_decoder=strong)
        )
    timings = race(workload, entrants, runs=9, shots=sized(1500, 2000))
    peer = timings.pop("peer")
    for name, timing in timings.items():
        print(
            f"{workload.name}, switching to {name}: "
            f"{against(timing.errors / peer.errors, 1.1, at_most=True)} times correlated "
            f"PyMatching's {peer.errors} errors, at {against(timing.speedup_over(peer), 5)} "
            "times its speed."
        )


def cost() -> None:
    for distance, p, rounds in (
        (5, 0.001, 1000),
        (11, 0.001, 1000),
        (7, 0.003, 1000),
        (17, 0.001, 300),
    ):
        workload = workloads.long_memory(distance, p, rounds)
        whole, windowed = (
            contenders.one_thread(workload.dem),
            WindowedDecoder(workload.dem, threads=1),
        )
        entrants: dict[str, Contender] = {}
        for at, decoder in enumerate([whole, windowed]):
            entrants[f"plain {at}"] = contenders.predicting(decoder)
            entrants[f"gap {at}"] = contenders.soft_decoding(decoder)
        found = race(workload, entrants, runs=9, seconds=0.05)
        plain, gap = (
            found[f"{kind} 0"].speedup_over(found[f"{kind} 1"]) for kind in ("plain", "gap")
        )
        print(
            f"{workload.name}: a round costs {against(plain, 2.5, at_most=True)} times as much, "
            f"and {against(gap, 2.5, at_most=True)} with the gap."
        )


def latency(rounds: int = sized(20_000, 40)) -> None:
    print("| d | µs a round | Median µs a window | 99.9th percentile |")
    for distance in sized((11, 17, 21, 23, 25, 27), (3,)):
        circuit = workloads.surface_circuit(distance, 0.001, rounds)
        decoder = WindowedDecoder(circuit, threads=1)
        shot = circuit.compile_detector_sampler(seed=1).sample(1)
        width = distance * (distance**2 - 1)
        for _ in range(2):  # The first finishes the lazy set-up.
            stream, seconds = decoder.stream(1), []
            for first in range(0, shot.shape[1], width):
                piece, start = shot[:, first : first + width].copy(), time.perf_counter()
                stream.push(piece)
                seconds.append(time.perf_counter() - start)
        median, tail = 1e6 * np.percentile(seconds, [50, 99.9])
        per_round = against(
            1e6 * sum(seconds) / rounds, 1 if distance <= 17 else None, at_most=True
        )
        print(f"| {distance} | {per_round} | {median:.1f} | {tail:.0f} |", flush=True)


def million() -> None:
    """Needs its own process, for the peak of memory. The events are a short run's, repeated."""
    circuit = workloads.surface_circuit(11, 0.001, 1_000_000)
    start = time.perf_counter()
    decoder = WindowedDecoder(circuit, threads=1)
    seconds = time.perf_counter() - start
    piece = (
        workloads.surface_circuit(11, 0.001, 1002)
        .compile_detector_sampler(seed=1)
        .sample(1)[:, sized(180, 12) : -sized(60, 4)]
    )
    stream = decoder.stream(1)
    stream.push(np.zeros(sized(60, 4), bool))
    for first in range(sized(60, 4), decoder.num_detectors, piece.shape[1]):
        stream.push(piece[:, : decoder.num_detectors - first])
    stream.finish()
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(
        f"A million rounds at d=11 build in {against(seconds, 2, at_most=True)} s, and stream in "
        f"{against(int(peak[0]) / 1024, 150, at_most=True)} MB for the whole process."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, switching, cost, latency, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    if chosen := parser.parse_args().part:
        parts[chosen]()
    for name in () if chosen else parts:
        subprocess.run([sys.executable, "-m", "bench.windows", name], check=True)
