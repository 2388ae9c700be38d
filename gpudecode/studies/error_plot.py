"""Logical errors against the noise, with a curve for each code. Sinter draws it."""

from __future__ import annotations

from numbers import Real

import sinter
from matplotlib.axes import Axes

from gpudecode.collecting.counts import Counts
from gpudecode.studies.plots import Panel, Rows, labels_of

_NOISE_KEYS, _ROUNDS_KEYS = ("p", "noise"), ("r", "rounds")


def _number(row: Counts, keys: tuple[str, ...]) -> float:
    """The first positive one that the metadata has under these keys, or 0."""
    metadata = row.metadata if isinstance(row.metadata, dict) else {}
    values = (metadata.get(key) for key in keys)
    return next((float(one) for one in values if isinstance(one, Real) and float(one) > 0), 0.0)


def has_curve(rows: Rows) -> bool:
    noises = {_number(row, _NOISE_KEYS) for row in rows}
    return len(noises) > 1 and 0 not in noises


def errors_against_noise(rows: Rows, per: str) -> Panel:
    if not rows or not all(_number(row, _NOISE_KEYS) for row in rows):
        raise ValueError(
            "--type errors needs each row's noise. Give it as p in the metadata, or in a file "
            "name such as d=7,p=0.001.stim."
        )
    if per == "round" and not all(_number(row, _ROUNDS_KEYS) for row in rows):
        raise ValueError(
            "--per round needs each row's rounds. Give them as r in the metadata, or in a file "
            "name such as d=7,r=21,p=0.001.stim."
        )
    labels = labels_of(rows, without=(*_NOISE_KEYS, "seed"))
    label_of = {row.task_stats.strong_id: label for row, label in zip(rows, labels, strict=True)}

    def units(stats: sinter.TaskStats) -> float:
        return _number(Counts(stats), _ROUNDS_KEYS) if per == "round" else 1

    def draw(axes: Axes) -> None:
        sinter.plot_error_rate(
            ax=axes,
            stats=[row.task_stats for row in rows],
            x_func=lambda stats: _number(Counts(stats), _NOISE_KEYS),
            group_func=lambda stats: label_of[stats.strong_id],
            failure_units_per_shot_func=units,
        )
        axes.set(xscale="log", yscale="log", xlabel="noise", ylabel=f"logical errors for a {per}")

    return draw
