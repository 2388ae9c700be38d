"""Draws collected counts. Each function fills one set of axes."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import sinter
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpudecode.collecting.counts import Counts, settings_of
from gpudecode.common.streams import open_output
from gpudecode.studies.postselection import PostselectionCurve, calibrate_gaps, postselection_curve

Rows = Sequence[Counts]
Panel = Callable[[Axes], None]

_LONGEST_LABEL = 120
_LINE_STYLES = ("-", ":", "--", "-.")


def save_figure(panels: Sequence[Panel], path: str | Path, columns: int = 2) -> None:
    columns = min(columns, len(panels))
    lines = -(-len(panels) // columns)
    figure = Figure(figsize=(5.6 * columns, 4.6 * lines), layout="constrained")
    for at, draw in enumerate(panels):
        axes = figure.add_subplot(lines, columns, at + 1)
        draw(axes)
        axes.grid(alpha=0.25)
        count = len(axes.get_legend_handles_labels()[1])
        if count > 7:  # Too large to fit among the data.
            axes.legend(fontsize=7, ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.18))
        elif count:
            axes.legend(fontsize=7, framealpha=0.6)
    with open_output(str(path)) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:] or "png", dpi=100)


def _settings(row: Counts) -> dict[str, Any]:
    settings = settings_of(row)
    return vars(settings) if settings else {"decoder": row.task_stats.decoder}


def _described(row: Counts) -> dict[str, Any]:
    metadata = row.metadata if isinstance(row.metadata, dict) else {"metadata": row.metadata}
    return metadata | {
        f"--{key}" if key in metadata else key: value for key, value in _settings(row).items()
    }


def labels_of(rows: Rows, without: Sequence[str] = ()) -> list[str]:
    """Names each row by what sets it apart from the others, or else by what it has."""
    described = [_described(row) for row in rows]
    keys = dict.fromkeys(key for one in described for key in one if key not in without)
    varied = [key for key in keys if len({repr(one.get(key)) for one in described}) > 1]
    labels = []
    for row, one in zip(rows, described, strict=True):
        own = [key for key in row.metadata if key in keys] if isinstance(row.metadata, dict) else []
        shown = [key for key in varied if key in one] or own or [k for k in keys if one.get(k)][:1]
        labels.append(_printable(", ".join(f"{key}={one[key]}" for key in shown)) or "all")
    if without:  # The caller groups rows by their labels.
        return labels
    repeats = Counter(labels)
    return [
        f"{label}, id={_printable(row.task_stats.strong_id[:6])}" if repeats[label] > 1 else label
        for row, label in zip(rows, labels, strict=True)
    ]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def as_text(label: str) -> str:
    """Matplotlib reads `$` as mathematics, and leaves out a label that starts with `_`."""
    label = _printable(label)
    short = label if len(label) <= _LONGEST_LABEL else label[:_LONGEST_LABEL] + "..."
    return " " * short.startswith("_") + short.replace("$", r"\$")


def _legend(rows: Rows, without: Sequence[str] = ()) -> list[str]:
    return [as_text(label) for label in labels_of(rows, without)]


def distance_of(row: Counts) -> float | None:
    distance = _described(row).get("d")
    if isinstance(distance, bool) or not isinstance(distance, int | float):
        return None
    return distance if 0 < distance < 1e6 else None


def draw_gaps(axes: Axes, rows: Rows) -> None:
    for at, (row, label) in enumerate(zip(rows, _legend(rows), strict=True)):
        for histogram, style in (row.correct_by_gap_db, "o-"), (row.errors_by_gap_db, "x:"):
            share = np.array(list(histogram.values())) / row.shots
            name = label if style == "o-" else None
            axes.semilogy(list(histogram), share, style, color=f"C{at}", markersize=4, label=name)
    axes.set(xlabel="gap (dB); gaps above the bound share the last bin", ylabel="fraction of shots")
    axes.set_title("Gaps of correct (o) and wrong (x) shots")


def draw_curves(axes: Axes, curves: Sequence[tuple[str, PostselectionCurve]]) -> None:
    """Stops each curve where no errors are left, since a rate of 0 has no place on a log scale."""
    for label, curve in curves:
        seen = curve.error_rate > 0
        x = curve.discard_rate[seen]
        (line,) = axes.plot(
            x, curve.error_rate[seen], marker=".", markersize=3, label=as_text(label)
        )
        axes.fill_between(
            x, curve.low[seen], curve.high[seen], color=line.get_color(), alpha=0.15, linewidth=0
        )
    axes.set(
        xlabel="discard rate", ylabel="logical error rate of the shots kept", title="Post-selection"
    )
    if any(curve.error_rate[0] > 0 for _, curve in curves):
        axes.set_yscale("log")


def draw_postselection(axes: Axes, rows: Rows) -> None:
    draw_curves(axes, list(zip(labels_of(rows), map(postselection_curve, rows), strict=True)))


def draw_calibration(axes: Axes, rows: Rows) -> None:
    for row, label in zip(rows, _legend(rows), strict=True):
        found = calibrate_gaps(row)
        seen = (found.error_rate > 0) & np.isfinite(found.gap_db)
        rate = found.error_rate[seen]
        bars = rate - found.low[seen], found.high[seen] - rate
        axes.errorbar(
            found.gap_db[seen], rate, bars, fmt="o", markersize=3, linewidth=0.8, label=label
        )
    gaps = np.linspace(0, max(axes.get_xlim()[1], 10))
    axes.semilogy(gaps, 1 / (1 + 10 ** (gaps / 10)), color="gray", label="if the gap were the odds")
    axes.set(xlabel="gap (dB)", ylabel="error probability", title="Calibration")


def draw_rounds(axes: Axes, rows: Rows) -> None:
    for row, label in zip(rows, _legend(rows), strict=True):
        histogram = row.shots_by_growth_rounds
        at_least = np.cumsum(list(histogram.values())[::-1])[::-1] / row.shots
        axes.step(list(histogram), at_least, where="pre", label=label)
    axes.set(xlabel="growth rounds", ylabel="fraction that take at least this many", yscale="log")
    axes.set_title("Growth rounds")


def moments_with_events(row: Counts, statistic: str, when_quiet: float) -> tuple[float, float, int]:
    """Mean, standard deviation and number of the shots that have an event, as the paper takes."""
    quiet = row.shots_by_growth_rounds.get(0, 0)
    count, mean = row.shots - quiet, row.mean(statistic)
    if count == 0:
        return math.nan, math.nan, 0
    squares = row.shots * (row.std(statistic) ** 2 + mean**2) - quiet * when_quiet**2
    mean = (row.shots * mean - quiet * when_quiet) / count
    return mean, math.sqrt(max(squares / count - mean**2, 0)), count


def draw_by_distance(
    axes: Axes, rows: Rows, band: Callable[[Counts], tuple[float, float, float]], **appearance: Any
) -> None:
    """`band` gives a row's low, central and high values. Each gap has its own line style."""
    curves: dict[str, list[tuple[Counts, str]]] = defaultdict(list)
    families = labels_of(rows, ["d", "r", "gap"])
    for row, label, family in zip(rows, labels_of(rows, ["d", "r"]), families, strict=True):
        curves[label].append((row, family))
    gaps = list(dict.fromkeys(_settings(row).get("gap") for row in rows))
    for label, members in curves.items():
        first, family = members[0]
        x, low, middle, high = np.array(
            sorted((distance_of(row), *band(row)) for row, _ in members)
        ).T
        color = f"C{list(dict.fromkeys(families)).index(family)}"
        style = _LINE_STYLES[gaps.index(_settings(first).get("gap"))]
        axes.plot(x, middle, style, marker="o", markersize=3, color=color, label=as_text(label))
        axes.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
    axes.set(xlabel="distance", **appearance)
    ticks = sorted({distance_of(row) or 0 for row in rows})
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_xticks([], minor=True)


def spread(mean: float, deviation: float) -> tuple[float, float, float]:
    """The lower edge stops at a tenth of the mean, so that it shows on a log scale."""
    return max(mean - deviation, mean / 10), mean, mean + deviation


def draw_flagged(axes: Axes, rows: Rows) -> None:
    def band(row: Counts) -> tuple[float, float, float]:
        if row.flagged == 0:
            return math.nan, math.nan, math.nan
        fit = sinter.fit_binomial(
            num_shots=row.shots, num_hits=row.flagged, max_likelihood_factor=10
        )
        return fit.low, fit.best, fit.high

    draw_by_distance(
        axes, rows, band, yscale="log", ylabel="fraction of shots", title="Gap within the bound"
    )


def draw_radius(axes: Axes, rows: Rows) -> None:
    def band(row: Counts) -> tuple[float, float, float]:
        mean, deviation, _ = moments_with_events(row, "growth_rounds", 0)
        step_db = _settings(row)["step_db"]
        return spread(step_db * mean, step_db * deviation)

    draw_by_distance(
        axes, rows, band, ylabel="dB, over shots with an event", title="Maximum growth radius"
    )


def draw_statistic(axes: Axes, rows: Rows, statistic: str) -> None:
    draw_by_distance(
        axes,
        rows,
        lambda row: spread(row.mean(statistic), row.std(statistic)),
        xscale="log",
        yscale="log" if any(row.mean(statistic) for row in rows) else "linear",
        ylabel="mean and standard deviation",
        title=statistic.replace("_", " ").capitalize(),
    )


def rates_against_distance(rows: Sequence[dict[str, Any]]) -> Panel:
    """For the rows of `gpudecode estimate`. Those whose metadata differ only in d share a line."""
    lines = defaultdict(list)
    for row in sorted(rows, key=lambda row: row["distance"] or 0):
        others = [f"{k}={v}" for k, v in row["metadata"].items() if k not in ("d", "r", "path")]
        lines[", ".join(others)].append(row)

    def draw(axes: Axes) -> None:
        for at, (label, line) in enumerate(lines.items()):
            for name, style in ("flagged", "o-"), ("errors", "s--"):
                value, low, high = np.array([list(row[name].values()) for row in line]).T
                distances = [row["distance"] or 0 for row in line]
                bars = [value - low, high - value]
                axes.errorbar(
                    distances,
                    value,
                    bars,
                    fmt=style,
                    color=f"C{at}",
                    label=as_text(f"{name} {label}"),
                )
        axes.set(yscale="log", xlabel="graph-like distance", ylabel="rate, with its 95% interval")

    return draw
