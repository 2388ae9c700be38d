"""Gap histograms in the field's convention: `C<dB>` counts correct shots and `E<dB>` errors."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode.common.options import GAPS, bound_steps, check_choice


def nearest_db(gaps_db: NDArray[np.float64]) -> NDArray[np.float64]:
    """Halves round up."""
    return np.floor(gaps_db + 0.5)


@dataclass(frozen=True)
class GapSettings:
    gap: str
    max_gap_db: float
    step_db: float

    def __post_init__(self) -> None:
        check_choice("gap", self.gap, GAPS)
        bound_steps(self.max_gap_db, self.step_db)

    @property
    def bound_steps(self) -> int:
        return bound_steps(self.max_gap_db, self.step_db)

    @property
    def bound_db(self) -> float:
        """Worked out as gaps are, so that one exactly at the bound compares equal."""
        return self.bound_steps * self.step_db

    @property
    def above_bound_bin(self) -> int:
        return math.floor(max(self.bound_db, min(self.max_gap_db, 1e9)) + 0.5) + 1

    def flagged(self, gaps_db: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The shots in which any observable's gap is within the bound."""
        return np.asarray(gaps_db.min(axis=1, initial=np.inf) <= self.bound_db)

    def histogram(self, gaps_db: NDArray[np.float64], wrong: NDArray[np.bool_]) -> Counter[str]:
        """Counts each shot under its smallest gap, to the nearest dB."""
        smallest = gaps_db.min(axis=1, initial=np.inf)
        has_bin = np.isfinite(smallest) if self.gap == "cluster" else self.flagged(gaps_db)
        bins = np.where(has_bin, nearest_db(smallest), self.above_bound_bin).astype(np.int64)
        keys, counts = np.unique(2 * bins + wrong, return_counts=True)
        return Counter(
            {f"{'CE'[key % 2]}{key // 2}": int(n) for key, n in zip(keys, counts, strict=True)}
        )
