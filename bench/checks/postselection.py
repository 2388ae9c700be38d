"""Draws post-selection by each gap and by the complementary gap, into the folder given."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import gpudecode
from bench import workloads
from bench.size import sized
from gpudecode.common.options import GAPS
from gpudecode.studies import plots


def panel(workload: workloads.Workload, count: int, discard_rates: list[float]) -> plots.Panel:
    shots, flips = workload.draw(count)
    decoder = gpudecode.Decoder.from_detector_error_model(workload.dem)
    results = {gap: decoder.decode_soft(shots, gap=gap, bit_packed_shots=True) for gap in GAPS}
    correlated = gpudecode.Decoder(workload.dem, correlated=True)
    results["cluster, correlated"] = correlated.decode_soft(
        shots, gap="cluster", bit_packed_shots=True
    )
    results["complementary"] = gpudecode.complementary_gap(
        workload.dem, shots, bit_packed_shots=True
    )
    curves = {
        name: gpudecode.postselection_curve(result.gaps_db, result.predictions != flips)
        for name, result in results.items()
    }
    print(f"\n{workload.name}: error rate at each discard rate")
    print(f"| Gap | {' | '.join(map(str, discard_rates))} |")
    for name, curve in curves.items():
        rates = np.interp(discard_rates, curve.discard_rate, curve.error_rate, right=np.nan)
        print(f"| {name} | {' | '.join(f'{rate:.2g}' for rate in rates)} |")

    def draw(axes: Axes) -> None:
        plots.draw_curves(axes, list(curves.items()))
        widest = 1.5 * discard_rates[-1]
        lowest = min(curve.low[curve.discard_rate <= widest].min() for curve in curves.values())
        axes.set(title=f"{workload.name}, {count:,} shots", xlim=(0, widest))
        axes.set_ylim(lowest / 1.2, 1.5 * curves["cluster"].error_rate[0])

    return draw


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    panels = [panel(workloads.surface(5, 0.003), sized(2_000_000, 5000), [0, 0.01, 0.03, 0.06])]
    if workloads.CORPUS.exists():
        panels.append(
            panel(workloads.corpus("sycamore_d5_r05"), sized(50_000, 500), [0, 0.1, 0.3, 0.5])
        )
    plots.save_figure(panels, folder / "postselection.png")
