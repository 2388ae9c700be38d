"""The accuracy and speed of decoder switching, and the paper's backlog scenarios."""

from __future__ import annotations

import numpy as np
import pymatching
import stim

from bench import contenders, workloads
from bench.size import sized
from bench.timing import Contender, race
from gpudecode import SwitchingDecoder, backlog_check

# The switching rate and the weak decoder's microseconds a round, as the paper gives them.
PAPER_SCENARIOS = {"d up to 17": (2e-2, 2 * 0.045), "d = 25": (4.17e-10, 2 * 5 * 0.025)}


def compare(workload: workloads.Workload, runs: int, shots: int) -> None:
    dem = workload.dem
    switching = SwitchingDecoder.from_detector_error_model(dem, backend="cpu", threads=1)
    correlated = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    entrants = {
        "Union-Find": contenders.soft_decoding(contenders.one_thread(dem)),
        "switching": Contender(lambda batch: switching.decode_batch(batch, bit_packed_shots=True)),
        "PyMatching": contenders.matching(dem),
        "correlated": Contender(
            lambda batch: correlated.decode_batch(
                batch, bit_packed_shots=True, enable_correlations=True
            )
        ),
    }
    timings = race(workload, entrants, runs=runs, shots=shots)
    rate = switching.decode_soft(workload.draw(4 * shots)[0], bit_packed_shots=True).switched.mean()
    cells = [
        f"{timing.errors} at {timing.speedup_over(timings['PyMatching']):.2g}x"
        for timing in timings.values()
    ]
    print(f"| {workload.name} | {runs * shots:,} | {rate:.2g} | {' | '.join(cells)} |", flush=True)


def print_published_mistakes(name: str) -> None:
    folder = workloads.CORPUS / name
    dem = stim.DetectorErrorModel.from_file(folder / "model.dem")
    shots = stim.read_shot_data_file(
        path=folder / "dets.b8", format="b8", num_detectors=dem.num_detectors
    )
    switched = SwitchingDecoder.from_detector_error_model(dem).decode_soft(shots)
    predictions = [
        contenders.one_thread(dem).decode_batch(shots)[:, 0],
        switched.predictions[:, 0],
        *(np.loadtxt(folder / f"pred_{peer}.01") for peer in ("pymatching", "correlated_matching")),
    ]
    actual = np.loadtxt(folder / "obs.01")
    cells = [str((found != actual).sum()) for found in predictions]
    print(f"| {name} | {' | '.join(cells)} | {switched.switched.mean():.0%} |")


if __name__ == "__main__":
    print("Logical errors, at a speed relative to plain PyMatching.\n")
    print("| Workload | Shots | Switched | Union-Find | Switching | PyMatching | Correlated |")
    compare(workloads.surface(7, 0.003), runs=10, shots=100_000)
    compare(workloads.surface(13, 0.001), runs=9, shots=25_000)
    if workloads.CORPUS.exists():
        compare(workloads.corpus("sycamore_d5_r15"), runs=5, shots=5000)
        print("\nMistakes, beside those of the published predictions.\n")
        print("| Case | Union-Find | Switching | PyMatching | Correlated | Switched |")
        for case in sized(
            ("sycamore_d3_r01", "sycamore_d5_r05", "sycamore_d5_r15"), ("sycamore_d3_r01",)
        ):
            print_published_mistakes(case)
    for scenario, (rate, weak_us) in PAPER_SCENARIOS.items():
        print(scenario, backlog_check(rate, round_us=1, weak_us=weak_us, strong_us=10))
