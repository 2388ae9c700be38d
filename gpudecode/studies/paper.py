"""The runs, tables and figures of Kishi, Toshio et al., arXiv:2602.03336."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import sinter
from matplotlib.axes import Axes

from gpudecode.collecting.collection import collect
from gpudecode.collecting.counts import Counts, settings_of
from gpudecode.common.options import GAPS
from gpudecode.decoders.union_find import Decoder
from gpudecode.studies import plots
from gpudecode.studies.fits import Line, fit_exponential, fit_power_law
from gpudecode.studies.six_layer import six_layer_circuit

STEP_DB = 2.5 / math.log(10)  # Weights rounded to half a nat.
DISTANCES = (3, 5, 7, 9, 11, 13, 15)
ERROR_RATES = (0.0001, 0.0005, 0.001, 0.005, 0.01)
PAPER_SHOTS = 5_000_000

PAPER_EXPONENTS = {
    "bounded": dict(zip(ERROR_RATES, (0.08, 1.03, 2.31, 2.27, 2.34), strict=True)),
    "cluster": dict(zip(ERROR_RATES, (2.98, 2.91, 2.88, 2.75, 2.18), strict=True)),
}
PAPER_SLOPES = {
    "extra": {0.0001: -0.98, 0.0005: -0.60, 0.001: -0.36},
    "cluster": {0.0001: -0.87, 0.0005: -0.60, 0.001: -0.43},
}
PAPER_EXTRA_LINE = Line(slope=-0.36, intercept=-0.38, slope_error=math.nan)

# With fewer flagged shots, a point's logarithm is mostly noise.
LEAST_FLAGGED_TO_FIT = 10


def _tasks(distances: Sequence[int], p: float) -> list[sinter.Task]:
    return [
        sinter.Task(circuit=six_layer_circuit(d, p), json_metadata={"d": d, "p": p})
        for d in distances
    ]


@dataclass(frozen=True)
class Runs:
    """Counts by gap and error rate, each a list by distance."""

    counts: dict[tuple[str, float], list[Counts]]

    @staticmethod
    def collect(
        distances: Sequence[int], shots_for_fractions: int, shots_for_means: int, **options: Any
    ) -> Runs:
        counts = {}
        for p in ERROR_RATES:
            tasks = _tasks(distances, p)
            for gap in "bounded", "extra", "cluster":
                # The bounded gap flags the same shots as the cluster gap, far sooner.
                is_rare = gap != "cluster" and p in PAPER_SLOPES["extra"]
                counts[gap, p] = collect(
                    tasks,
                    gap=gap,
                    max_shots=shots_for_fractions if is_rare else shots_for_means,
                    step_db=STEP_DB,
                    skip_unobserved=False,
                    **options,
                )
        return Runs(counts)

    def rows(self, *gaps: str) -> list[Counts]:
        return [row for gap in gaps for p in ERROR_RATES for row in self.counts[gap, p]]

    def exponent(self, gap: str, p: float) -> Line:
        rows = [row for row in self.counts[gap, p] if row.metadata["d"] >= 7]
        mean, deviation, count = np.array([_visited(row) for row in rows]).reshape(-1, 3).T
        return fit_power_law([row.metadata["d"] for row in rows], mean, deviation / np.sqrt(count))

    def slope(self, gap: str, p: float) -> tuple[Line, list[int]]:
        """The fit, and the distances that it used."""
        rows = self.counts["bounded" if gap == "cluster" else gap, p]
        rows = [row for row in rows if row.flagged >= LEAST_FLAGGED_TO_FIT]
        distances = [row.metadata["d"] for row in rows]
        fractions = [row.flagged / row.shots for row in rows]
        errors = [math.sqrt(row.flagged) / row.shots for row in rows]
        return fit_exponential(distances, fractions, errors), distances


def collect_beyond(distances: Sequence[int], **options: Any) -> list[Counts]:
    """The extra-cluster fraction at p = 0.1%. Skipping the other basis changes no gap."""
    tasks = _tasks(distances, 0.001)
    return collect(tasks, gap="extra", max_shots=10**12, max_flagged=20, step_db=STEP_DB, **options)


@cache
def _decoder(d: int, p: float) -> Decoder:
    return Decoder.from_stim_circuit(
        six_layer_circuit(d, p), step_db=STEP_DB, skip_unobserved=False
    )


def _visited(row: Counts) -> tuple[float, float, int]:
    decoder, settings = _decoder(row.metadata["d"], row.metadata["p"]), settings_of(row)
    assert settings is not None
    quiet = decoder.decode_soft([[0] * decoder.num_detectors], gap=settings.gap, stats=True).stats
    assert quiet is not None
    return plots.moments_with_events(row, "visited_nodes", int(quiet.visited_nodes[0]))


def _draw_visited(axes: Axes, rows: plots.Rows) -> None:
    plots.draw_by_distance(
        axes,
        rows,
        lambda row: plots.spread(*_visited(row)[:2]),
        xscale="log",
        yscale="log",
        ylabel="nodes, over shots with an event",
        title="Visited nodes",
    )


def _draw_consistency(axes: Axes, cluster: Any, other: Any, gap: str) -> None:
    pairs, counts = np.unique(np.column_stack([cluster, other]), axis=0, return_counts=True)
    defined = np.isfinite(pairs[:, 1])
    top = 1.1 * max(pairs[defined, 1].max(initial=0), 25)
    sizes = 3 + 6 * np.log10(counts)
    axes.scatter(pairs[defined, 0], pairs[defined, 1], s=sizes[defined], label="defined")
    axes.scatter(
        pairs[~defined, 0],
        [top] * (~defined).sum(),
        s=sizes[~defined],
        marker="x",
        label="undefined",
    )
    axes.axline((0, 0), slope=1, color="gray", linewidth=0.8)
    axes.axvline(20, color="gray", linestyle=":", label="the bound")
    axes.set(xlabel="cluster gap (dB)", ylabel=f"{gap} gap (dB)", title=f"{gap}, at d=7, p=0.5%")


def save_figures(runs: Runs, folder: Path, shots_for_consistency: int) -> None:
    sampler = six_layer_circuit(7, 0.005).compile_detector_sampler(seed=0)
    shots = sampler.sample(shots_for_consistency, bit_packed=True)
    gaps = {
        gap: _decoder(7, 0.005).decode_soft(shots, gap=gap, bit_packed_shots=True).gaps_db[:, 0]
        for gap in GAPS
    }
    figures: dict[str, list[plots.Panel]] = {
        "visited_nodes": [partial(_draw_visited, rows=runs.rows("bounded", "cluster"))],
        "fraction_within_bound": [partial(plots.draw_flagged, rows=runs.rows("extra", "bounded"))],
        "growth_radius": [partial(plots.draw_radius, rows=runs.rows("extra"))],
        "cluster_nodes": [
            partial(plots.draw_statistic, rows=runs.rows("extra"), statistic=statistic)
            for statistic in ("cluster_nodes", "extra_nodes")
        ],
        "consistency": [
            partial(_draw_consistency, cluster=gaps["cluster"], other=gaps[gap], gap=gap)
            for gap in GAPS[1:]
        ],
    }
    for name, panels in figures.items():
        plots.save_figure(panels, folder / f"{name}.png", columns=3)
