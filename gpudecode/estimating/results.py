"""What an estimate returns, and its error bars."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats


@dataclass(frozen=True)
class Rate:
    """A chance for each shot, with its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def relative_error(self) -> float:
        """The longer side of the interval, over the value."""
        return (self.high - self.value) / self.value if self.value else math.inf


@dataclass(frozen=True)
class RateEstimates:
    flagged: Rate
    """Shots in which any observable's gap is within the bound."""
    errors: Rate
    """Shots in which any observable is mispredicted."""
    tail: NDArray[np.float64]
    """Entry x is the chance that a shot's least gap is at most x dB."""
    diagnostics: dict[str, Any]
    """How the figures came about, and any warnings. Plain values only."""


@dataclass(frozen=True)
class Floor:
    """What the shots of one or two faults prove about a rate. See sampling/few_faults.h."""

    least: float
    most: float

    def applied_to(self, rate: Rate) -> Rate:
        if rate.high >= self.least and 2 * rate.low >= self.least:
            return rate  # It agrees with them.
        if rate.high >= self.least:
            return Rate(max(rate.value, self.least), max(rate.low, self.least), rate.high)
        # The estimate has missed these faults, so what it found comes on top of them.
        value = min(1.0, self.least + rate.value)
        return Rate(value, self.least, min(1.0, max(value, self.most + rate.high)))

    def warnings(self, name: str, rate: Rate) -> list[str]:
        if 2 * rate.high >= self.least:
            return []
        return [
            f"One or two faults give `{name}` a rate of {self.least:.2g} that splitting missed. It "
            "is included, but the model may have other such ways to fail."
        ]


def rate_of_count(count: int, shots: int) -> Rate:
    interval = stats.binomtest(count, shots).proportion_ci()
    return Rate(count / shots, float(interval.low), float(interval.high))


def rate_of_runs(values: Sequence[float], unseen: float) -> Rate:
    """`unseen` bounds a rate that no run has met.

    A run is mostly a little low and sometimes far too high. So the interval is Student's on a log
    scale, which reaches further up than down.
    """
    mean = float(np.mean(values))
    if mean == 0:
        return Rate(0.0, 0.0, unseen)
    if len(values) < 2:
        return Rate(mean, 0.0, 1.0)
    spread = float(np.std(np.divide(values, mean), ddof=1)) / math.sqrt(len(values))
    factor = math.exp(stats.t.ppf(0.975, len(values) - 1) * spread)
    return Rate(min(1.0, mean), min(1.0, mean / factor), min(1.0, mean * factor))
