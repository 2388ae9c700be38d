"""A fitted model, and how well the given one described the shots."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import stim
from numpy.typing import NDArray

from gpudecode.common.streams import open_output

_MOST_LISTED = 8


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """`str` gives a short report."""

    model: stim.DetectorErrorModel
    """The given model, without repeat blocks and with new chances."""
    num_shots: int
    """Those that were fitted: all but the busy ones."""
    seen_rates: NDArray[np.float64]
    """By detector: the share of those shots in which it fired."""
    expected_rates: NDArray[np.float64]
    """The same, according to the given model."""
    odd_detectors: NDArray[np.intp]
    """Those whose rates differ by a fifth or more, beyond chance. The furthest come first."""
    unexplained_pairs: NDArray[np.intp]
    """Shape (pairs, 2): detectors that fire together, though no error flips both."""
    pair_chances: NDArray[np.float64]
    """For each of those pairs, the chance of an error that would explain it."""
    busy_shots: NDArray[np.intp]
    """The shots with far more events than the rest, which the fit left out."""
    shots_by_events: NDArray[np.int64]
    """Entry k is the number of shots with k events, the busy ones included."""

    def __repr__(self) -> str:
        return f"<gpudecode.FittedModel: {len(self.seen_rates)} detectors, {self.num_shots} shots>"

    def __str__(self) -> str:
        seen, expected = self.seen_rates, self.expected_rates
        detectors = (
            f"D{k} fires in {seen[k]:.2%}, not {expected[k]:.2%}" for k in self.odd_detectors
        )
        pairs = zip(self.unexplained_pairs.tolist(), self.pair_chances, strict=True)
        lines = [
            f"Fitted to {self.num_shots:,} shots. They have {seen.sum():.3g} events on average, "
            f"where the given model has {expected.sum():.3g}.",
            _section(
                "Detectors whose rate differs from the model's", len(self.odd_detectors), detectors
            ),
            _section(
                "Pairs that no error explains",
                len(self.pair_chances),
                (f"D{a} D{b}, as by an error with a chance of {p:.2g}" for (a, b), p in pairs),
            ),
            _section(
                "Busy shots, left out", len(self.busy_shots), (f"shot {k}" for k in self.busy_shots)
            ),
        ]
        return "\n".join(lines)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Returns a Matplotlib figure, and saves it if a path is given."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(14, 4.4), layout="constrained")
        rates, pairs, shots = figure.subplots(1, 3)
        odd, count = self.odd_detectors, len(self.seen_rates)
        rates.plot(self.expected_rates, ".", color="0.6", label="given model")
        rates.plot(self.seen_rates, ".", label="seen")
        rates.plot(odd, self.seen_rates[odd], "o", color="C3", fillstyle="none", label="differs")
        rates.set(xlabel="detector", ylabel="share of shots", title="Detection rates", ylim=0)
        rates.legend()
        marks = pairs.scatter(*self.unexplained_pairs.T, c=self.pair_chances, s=14, vmin=0)
        pairs.set(xlim=(-1, count), ylim=(-1, count), xlabel="detector", ylabel="detector")
        pairs.set(title=f"Pairs that no error explains: {len(self.pair_chances)}")
        if len(self.pair_chances):
            figure.colorbar(marks, label="chance of an error that would")
        events = np.flatnonzero(self.shots_by_events)
        is_busy = np.cumsum(self.shots_by_events[events]) > self.num_shots
        shots.bar(
            events, self.shots_by_events[events], color=np.where(is_busy, "C3", "C0").tolist()
        )
        shots.set(yscale="log", xlabel="events in a shot", ylabel="shots")
        shots.set(title=f"Busy shots, left out: {len(self.busy_shots):,}")
        if path is not None:
            with open_output(str(path)) as stream:
                figure.savefig(stream, format=Path(path).suffix[1:] or "png", dpi=100)
        return figure


def _section(title: str, count: int, items: Iterable[str]) -> str:
    listed = [
        *islice(items, _MOST_LISTED),
        *[f"and {count - _MOST_LISTED:,} more"] * (count > _MOST_LISTED),
    ]
    return "\n  ".join([f"{title}: {f'{count:,}' if count else 'none'}", *listed])
