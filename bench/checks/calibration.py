"""Whether the cascade's chances of error are true. Draws them into the folder given."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

import gpudecode
from bench import workloads
from bench.size import sized
from gpudecode.common.options import GAPS
from gpudecode.studies import plots

_BAND_DB, _BOUND_DB, _LEAST_ERRORS = 4, 20, 30
Band = tuple[float, int, float]  # The mean chance that was given, the errors, and their rate.


def bands_of(result: gpudecode.CascadeResult, wrong: NDArray[np.bool_]) -> list[Band]:
    masks = (result.gaps_db // _BAND_DB == at for at in range(_BOUND_DB // _BAND_DB))
    with np.errstate(invalid="ignore"):
        return [
            (result.error_probabilities[mask].mean(), wrong[mask].sum(), wrong[mask].mean())
            for mask in masks
            if wrong[mask].sum() >= _LEAST_ERRORS
        ]


def errors_left(result: gpudecode.SoftResult, actual: NDArray[np.uint8], discarded: int) -> int:
    kept = np.argsort(result.gaps_db.min(axis=1), kind="stable")[discarded:]
    return int((result.predictions != actual).any(axis=1)[kept].sum())


def check(workload: workloads.Workload, count: int) -> list[Band]:
    """Also prints the errors left by post-selection, beside the fewest of any other gap."""
    shots, flips = workload.draw(sized(count, 500))
    actual = workloads.unpacked(flips, workload.dem.num_observables)
    result = gpudecode.CascadeDecoder(workload.dem).decode_soft(shots, bit_packed_shots=True)
    bands = bands_of(result, result.predictions != actual)
    within = np.isfinite(result.gaps_db).any(axis=1).sum()
    discards = [within // 10, within // 3, within]
    others = []
    if workload.has_hyperedges:
        discards = [0, len(shots) // 100, len(shots) // 10]
    for both in () if workload.has_hyperedges else (False, True):
        decoder = gpudecode.Decoder(workload.dem, correlated=both)
        others += [decoder.decode_soft(shots, gap=gap, bit_packed_shots=True) for gap in GAPS]
    left = [
        f"{discarded / len(shots):.2%}: {errors_left(result, actual, discarded)} "
        f"({min((errors_left(other, actual, discarded) for other in others), default='none')})"
        for discarded in discards
    ]
    ratios = ", ".join(f"{rate / chance:.2f}" for chance, _, rate in bands)
    print(f"| {workload.name} | {ratios} | {' | '.join(left)} |", flush=True)
    return bands


def panel(title: str, cases: list[tuple[workloads.Workload, int]]) -> plots.Panel:
    found = {workload.name: check(workload, count) for workload, count in cases}

    def draw(axes: Axes) -> None:
        line = np.array([0.008, 0.5])
        axes.fill_between(line, line / 2, line * 2, color="0.9", label="within a factor of two")
        for name, bands in found.items():
            chances, errors, rates = np.reshape(bands, (-1, 3)).T
            axes.errorbar(chances, rates, 2 * rates / errors**0.5, fmt="o-", ms=3, label=name)
        axes.set(xscale="log", yscale="log", title=title)
        axes.set(xlabel="mean of error_probabilities", ylabel="errors seen")

    return draw


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    sizes = {(5, 0.001): 8_000_000, (7, 0.003): 1_500_000, (11, 0.005): 400_000}
    simulated = [(workloads.surface(*key), count) for key, count in sizes.items()]
    panels = {"Simulated shots": simulated}
    if workloads.CORPUS.exists():
        sizes = {"willow_d7_r30": 1_000_000, "tqec_cnot": 100_000, "bloq_y_memory_d5": 50_000}
        simulated += [(workloads.corpus(name), count) for name, count in sizes.items()]
        recorded = "sycamore_d3_r01", "sycamore_d5_r05", "sycamore_d5_r15"
        panels["Hardware shots"] = [(workloads.corpus(name), 50_000) for name in recorded]
        sizes = {
            "bb_72": 10**6,
            "colour_d5": 10**6,
            "colour_d7": 2 * 10**6,
            "transversal_cx_d5": 10**6,
        }
        panels["Simulated, with hyperedges"] = [
            (workloads.corpus(f"tess_{name}"), count) for name, count in sizes.items()
        ]
    print("| Workload | Errors seen over expected, by band | Discarded: errors left (other gaps) |")
    plots.save_figure(
        [panel(*item) for item in panels.items()], folder / "calibration.png", columns=3
    )
