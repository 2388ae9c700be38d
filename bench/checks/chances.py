"""Errors seen over errors expected, on many kinds of model; and post-selection at depth.

Each model is calibrated on trial shots of its own, which share no seed with these.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import vstack

from bench import workloads
from bench.codes import checks
from bench.codes.circuits import bicycle_circuit
from bench.codes.family import family
from bench.size import IS_TINY, sized
from bench.workloads import Workload
from gpudecode import CascadeDecoder

_BANDS, _LEAST_ERRORS, _ENOUGH_FAILURES = 11, 30, 2000


class Judged(NamedTuple):
    """Wrong predictions, by band of 10 dB."""

    seen: NDArray[np.float64]
    expected: NDArray[np.float64]

    @property
    def total(self) -> float:
        return float(self.seen.sum() / max(self.expected.sum(), 1e-300))

    @property
    def bands(self) -> NDArray[np.float64]:
        counted = self.seen >= _LEAST_ERRORS
        return self.seen[counted] / self.expected[counted]

    @property
    def holds(self) -> bool:
        is_near = self.seen.sum() < _LEAST_ERRORS or 0.5 <= self.total <= 2
        return bool(is_near and ((self.bands >= 1 / 3) & (self.bands <= 3)).all())


def judge(decoder: CascadeDecoder, workload: Workload, count: int) -> Judged:
    shots, flips = workload.draw(count)
    result = decoder.decode_soft(shots, bit_packed_shots=True)
    wrong = result.predictions != workloads.unpacked(flips, decoder.num_observables)
    band = (result.gaps_db.clip(0, 10 * _BANDS - 1) // 10).astype(int).ravel()
    return Judged(
        *(np.bincount(band, one.ravel(), _BANDS) for one in (wrong, result.error_probabilities))
    )


def models(seed: int) -> Iterator[tuple[Workload, bool]]:
    """With whether each was held back while the rule's form and its priors were chosen."""
    for member in family(seed):
        dem = member.circuit.detector_error_model(approximate_disjoint_errors=True)
        yield workloads.from_model(member.name, dem, 2), seed != 0 and "bicycle" in member.name
        if IS_TINY:
            return
    for one in workloads.whole_corpus():
        yield workloads.from_model(one.name, one.dem, 2), "sycamore" in one.name
    for rounds in 12, 100:
        circuit = bicycle_circuit(144, rounds, 0.004, depth_7=True)
        yield workloads.from_circuit(f"gross code, {rounds} rounds", circuit, 2), False
    rng = np.random.default_rng(seed)
    sparse = np.array([rng.permutation(12) < 3 for _ in range(16)], np.uint8).T
    for name, code, noises, is_held_back in (
        ("gross code", checks.gross(), (0.03, 0.08), False),
        ("lifted product", checks.lifted_product(), (0.063, 0.077), False),
        ("3D toric, L=8", checks.toric_3d(8), (0.16, 0.19), False),
        ("3D toric, L=5", checks.toric_3d(5), (0.12, 0.19), True),
        ("random product", checks.hypergraph_product(sparse, sparse), (0.01, 0.04), True),
    ):
        for p in noises:
            yield workloads.code_capacity(name, code, p), is_held_back


def report_calibration(seed: int, seconds: float) -> None:
    print("| Model | Held back | Errors | Seen over expected | In bands with 30 errors | |")
    results = []
    for workload, is_held_back in models(seed):
        decoder = CascadeDecoder(workload.dem)
        counts, size, start = np.array(judge(decoder, workload, 64)), 64, time.monotonic()
        while (left := start + seconds - time.monotonic()) > 0 and counts[
            0
        ].sum() < _ENOUGH_FAILURES * decoder.num_observables:
            size = min(2 * size, 200_000) if left > seconds / 2 else size
            counts += judge(decoder, workload, size)
        results.append(one := Judged(*counts))
        bands = ", ".join(f"{ratio:.2f}" for ratio in one.bands)
        cells = workload.name, "yes" * is_held_back, f"{one.seen.sum():.0f}", f"{one.total:.2f}"
        print(f"| {' | '.join(cells)} | {bands} | {'' if one.holds else 'MISSED'} |", flush=True)
    counted = [one for one in results if one.seen.sum() >= _LEAST_ERRORS]
    print(f"{sum(one.holds for one in counted)} of {len(counted)} with 30 errors hold.")


def report_hardware() -> None:
    for name in "sycamore_d3_r01", "sycamore_d5_r05", "sycamore_d5_r15":
        workload = workloads.corpus(name)
        one = judge(CascadeDecoder(workload.dem), workload, sized(50_000, 100))
        bands = ", ".join(f"{ratio:.2f}" for ratio in one.bands)
        print(f"| {name} | {one.seen.sum():.0f} | {one.total:.2f} | {bands} |", flush=True)


def forced_gaps(
    decoder: CascadeDecoder, shots: NDArray[np.uint8]
) -> tuple[NDArray[np.float64], float]:
    """Each observable is made a check, and decoded with both values. Also gives the seconds."""
    differences, seconds = [], 0.0
    for flips in decoder.faults_matrix.tocsr():
        matrix = vstack([decoder.check_matrix, flips])
        forced = CascadeDecoder(matrix, decoder.weights, faults_matrix=flips, threads=1)
        both = [np.hstack([shots, np.full((len(shots), 1), bit, np.uint8)]) for bit in (0, 1)]
        start = time.perf_counter()
        off, on = (forced.decode_to_correction(one) @ forced.weights for one in both)
        seconds += time.perf_counter() - start
        differences.append(on - off)
    return np.transpose(differences), seconds


def report_depth(name: str, count: int) -> None:
    workload = workloads.corpus(name)
    decoder, (shots, flips) = CascadeDecoder(workload.dem, threads=1), workload.draw(count)
    shots = workloads.unpacked(shots, decoder.num_detectors)
    actual = workloads.unpacked(flips, decoder.num_observables)

    def report(method: str, predictions: NDArray, gaps: NDArray, seconds: float) -> None:
        wrong = (predictions != actual).any(axis=1)[np.argsort(gaps.min(axis=1), kind="stable")]
        cells = wrong.sum(), wrong[count // 4 :].sum(), f"{1e6 * seconds / count:.3g}"
        print(f"| {name} | {method} | {' | '.join(map(str, cells))} |", flush=True)

    for bound in 20, 60:
        decoder.decode_soft(shots[:1], max_gap_db=bound)
        start = time.perf_counter()
        result = decoder.decode_soft(shots, max_gap_db=bound)
        report(
            f"max_gap_db={bound}", result.predictions, result.gaps_db, time.perf_counter() - start
        )
    differences, seconds = forced_gaps(decoder, shots)
    report("forced", differences < 0, np.abs(differences), seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["models", "hardware", "depth"])
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=sized(10, 0.1), help="for each model")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.part == "models":
        report_calibration(args.seed, args.seconds)
    elif args.part == "hardware":
        report_hardware()
    else:
        print("| Model | Gap | Errors | With a quarter discarded | µs a shot |")
        for case, shots in sized(
            {"tess_colour_d5": 10**6, "tess_bb_72_noisier": 40_000}, {"tess_colour_d5": 100}
        ).items():
            report_depth(case, shots)
