"""What a back end is asked, and what it answers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import GAPS
from gpudecode.common.results import STAT_NAMES
from gpudecode.model.layout import Calibration
from gpudecode.shots.priors import ShotPriors
from gpudecode.shots.weights import ShotWeights


@dataclass(frozen=True, kw_only=True)
class Request:
    gap: str | None = None  # None asks for predictions alone.
    bound_steps: int = 0
    pairs: bool = False  # A gap for each pair of boundaries, not each observable.
    stats: bool = False
    packed_shots: bool = False
    packed_predictions: bool = False
    weights: ShotWeights | None = None
    priors: ShotPriors | None = None  # A cascade's, in place of `weights`.
    calibration: Calibration | None = None  # Without it, a cascade's gaps are as it found them.

    @classmethod
    def of(cls, settings: GapSettings, **fields: Any) -> Request:
        return cls(gap=settings.gap, bound_steps=settings.bound_steps, **fields)

    @property
    def kind(self) -> Request:
        """Without what belongs to the shots."""
        return replace(self, weights=None, priors=None)

    @property
    def has_own_weights(self) -> bool:
        return bool(self.weights or self.priors)

    def of_shots(self, shots: NDArray[Any] | slice) -> Request:
        """A slice of the weights' marks is a view, so the caller sees them."""
        priors, weights = self.priors, self.weights
        if priors is not None:
            priors = priors.of_rows(shots) if isinstance(shots, slice) else priors.of_shots(shots)
        return replace(self, priors=priors, weights=weights and weights.of_shots(shots))

    @property
    def gap_code(self) -> int:
        """The number by which the kernels know the gap."""
        return 0 if self.gap is None else 1 + GAPS.index(self.gap)


@dataclass(frozen=True)
class Decoded:
    """Arrays with a row for each shot, in the same memory space as the shots."""

    predictions: Any
    gaps_db: Any  # None if no gap was asked for.
    stats: Any  # A column for each of STAT_NAMES, or None.
    stages: Any = None  # From a cascade that was asked for gaps.

    def rows(self, rows: Any) -> Decoded:
        return Decoded(*(None if array is None else array[rows] for array in vars(self).values()))


@dataclass(frozen=True, kw_only=True)
class CountRequest:
    """Sample the shots with these numbers, decode them, and keep only counts."""

    sampler: _native.Sampler
    seed: int
    shots: range
    settings: GapSettings
    details: bool  # Also count the flagged shots. An engine then adds its stages, if it has any.
    stats: bool = False
    stages: bool = False
    discarding: bytes = b""  # Packed detectors. A shot in which one fires is not counted.
    calibration: Calibration | None = None

    @property
    def decoding(self) -> Request:
        return Request.of(
            self.settings, stats=self.stats, packed_shots=True, calibration=self.calibration
        )

    def above_bound_place(self, span_steps: int) -> int:
        """Where the engines keep that bin: a huge bound would otherwise need a huge array."""
        return min(self.settings.above_bound_bin, self.last_gap_place(span_steps))

    def last_gap_place(self, span_steps: int) -> int:
        """Past every gap's own bin. A path through the cluster graph can outrun the span."""
        longest = self.settings.bound_steps if self.settings.gap == "extra_graph" else span_steps
        return int(longest * self.settings.step_db) + 3

    def named_counts(
        self,
        span_steps: int,
        totals: NDArray[np.unsignedinteger[Any]],
        gap_counts: NDArray[np.unsignedinteger[Any]],
        round_counts: NDArray[np.unsignedinteger[Any]],
    ) -> Counter[str]:
        """The engines' arrays, under the keys that `collect` stores."""
        counts: Counter[str] = Counter()
        renamed = {self.above_bound_place(span_steps): self.settings.above_bound_bin}
        for at in np.flatnonzero(gap_counts).tolist():
            counts[f"{'CE'[at % 2]}{renamed.get(at // 2, at // 2)}"] = int(gap_counts[at])
        if self.details:
            letter = "R" if self.stats else "S"
            counts.update(
                {f"{letter}{at}": int(round_counts[at]) for at in np.flatnonzero(round_counts)}
            )
            counts["flagged"] = int(totals[0])
        if self.stats:
            sums = totals[1:].reshape(-1, 3).tolist()
            for name, (total, low, high) in zip(STAT_NAMES, sums, strict=True):
                counts[f"{name}_sum"], counts[f"{name}_sum_sq"] = total, low + (high << 32)
        return +counts


class Backend(Protocol):
    """Every back end returns the same bits for the same plan, shots and request."""

    @property
    def name(self) -> str: ...

    def decode(self, shots: Any, request: Request) -> Decoded:
        """`shots` has passed `check_layout`. Raises ShotError for the first bad one."""
        ...

    def count(self, request: CountRequest) -> Counter[str]: ...
