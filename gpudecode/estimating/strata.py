"""Rare rates from shots with a set number of faults each. It needs no gap to guide it.

A shot's faults are a Poisson process, so a rate is the sum, over their number, of that number's
chance times the rate among such shots. Shots go where they shrink the variance most.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from gpudecode.backends.protocol import Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.progress import progress_bar
from gpudecode.engines.protocol import Engine
from gpudecode.engines.trial_shots import most_shots
from gpudecode.estimating.results import Rate
from gpudecode.estimating.runs import added
from gpudecode.model.faults import Faults
from gpudecode.model.lists import Lists, odd_entries
from gpudecode.model.rates import rates_of
from gpudecode.shots.arrays import packed_width

NAMES = "flagged", "errors"
_MOST_LISTED = 3_000_000  # If there are so few pairs of faults, all may be decoded.
_MOST_SHOTS, _FIRST_SHOTS = 50_000_000, 64
_LEAST_CHANCE = 1e-30  # Of a number of faults that is tried.
_MOST_TABLE_BYTES = 1 << 28


@dataclass
class _Stratum:
    faults: int
    chance: float
    shots: float = 0
    hits: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))  # NAMES, then kept.
    by_gap: NDArray[np.float64] = field(default_factory=lambda: np.zeros(0))
    is_exact: bool = False


class Strata:
    def __init__(
        self, engine: Engine, faults: Faults, gaps: GapSettings, discarding: Any, seed: int
    ) -> None:
        self._engine, self._faults, self._gaps, self._discarding = engine, faults, gaps, discarding
        rates = rates_of(faults.weight_db) / 2
        self._shares, self._rng = rates / (rates.sum() or 1), np.random.default_rng(seed)
        self._limits, process = np.cumsum(self._shares), stats.poisson(rates.sum())
        numbers = np.arange(int(rates.sum() + 15 * np.sqrt(rates.sum()) + 30))
        self._all = [
            _Stratum(int(k), p)
            for k, p in zip(numbers, process.pmf(numbers), strict=True)
            if p > _LEAST_CHANCE
        ]
        self._batch = min(50_000, most_shots(faults.num_detectors, faults.num_observables))
        self.shots = 0

    def run(self, relative_error: float, deadline: float, show_progress: bool) -> None:
        for one in self._all:
            if one.faults < 2:
                self._list(one)
            else:
                self._sample(one, min(self._batch, _FIRST_SHOTS))
        with progress_bar(1, wanted=show_progress) as show:
            while self.shots < _MOST_SHOTS and time.monotonic() < deadline:
                name = max(NAMES, key=self.imprecision)
                if (error := self.imprecision(name)) <= relative_error:
                    return
                show(min(1, (relative_error / error) ** 2), f"{self.shots:,} shots")
                if not (sampled := [one for one in self._all if not one.is_exact]):
                    return
                self._refine(sampled, NAMES.index(name))

    def _refine(self, sampled: list[_Stratum], kind: int) -> None:
        """Neyman's allocation. A number of faults with no hit yet is taken to have had one."""
        gains = [one.chance * np.sqrt(one.hits[kind] + 1) / one.shots**1.5 for one in sampled]
        one = sampled[int(np.argmax(gains))]
        ways = len(self._shares) * (len(self._shares) + 1) / 2
        if one.faults == 2 and ways <= min(_MOST_LISTED, 4 * one.shots):
            return self._list(one)
        self._sample(one, int(min(self._batch, max(256, one.shots / 2))))

    def rate(self, name: str) -> Rate:
        """Among the shots that are kept. The interval is Fay and Feuer's, for weighted counts."""
        kind, kept = NAMES.index(name), self.kept_share
        value = sum(one.chance * one.hits[kind] / one.shots for one in self._all)
        sampled = [one for one in self._all if not one.is_exact]
        weights = np.array([one.chance / one.shots for one in sampled])
        variance = float(weights**2 @ [one.hits[kind] for one in sampled])
        more = weights.max(initial=0) + _LEAST_CHANCE

        def limit(level: float, mean: float, spread: float) -> float:
            return (
                float(stats.gamma.ppf(level, mean**2 / spread, scale=spread / mean))
                if spread
                else mean
            )

        low, high = limit(0.025, value, variance), limit(0.975, value + more, variance + more**2)
        return Rate(*(min(1.0, float(one) / kept) for one in (value, low, high)))

    def imprecision(self, name: str) -> float:
        """A rate of flagged shots far below that of errors is not worth more shots."""
        own, scale = self.rate(name), max(self.rate(one).value for one in {name, "errors"})
        return (own.high - own.value) / scale if scale else math.inf

    @property
    def kept_share(self) -> float:
        return float(sum(one.chance * one.hits[2] / one.shots for one in self._all)) or 1.0

    @property
    def by_gap(self) -> NDArray[np.float64]:
        total = np.zeros(0)
        for one in self._all:
            total = added(total, one.by_gap * one.chance / one.shots)
        return total / self.kept_share

    def why_not(self, name: str) -> str:
        seen = [one.faults for one in self._all if one.hits[NAMES.index(name)]]
        widest = max(
            (one for one in self._all if not one.is_exact), key=lambda one: one.chance / one.shots
        )
        found = f"with {min(seen)} faults or more" if seen else "with no number of faults"
        return (
            f"`{name}` is less precise than was asked, after {self.shots:,} shots. It was seen "
            f"{found}, and each shot with {widest.faults} faults that was tried still stands for a "
            f"chance of {widest.chance / widest.shots:.1g}. The interval allows for that."
        )

    def _sample(self, one: _Stratum, count: int) -> None:
        drawn = np.searchsorted(
            self._limits, self._rng.random((count, one.faults)) * self._limits[-1]
        )
        self._decode(one, drawn, np.ones(count))

    def _list(self, one: _Stratum) -> None:
        one.shots, one.hits, one.by_gap, one.is_exact = 0, np.zeros(3), np.zeros(0), True
        for drawn in self._every_way(one.faults):
            orders = 1 + (drawn[:, :1] != drawn[:, 1:]).sum(axis=1) if one.faults == 2 else 1
            self._decode(one, drawn, orders * self._shares[drawn].prod(axis=1))

    def _every_way(self, faults: int) -> Iterator[NDArray[np.intp]]:
        count = len(self._shares)
        ways = np.arange(count)[:, None] if faults else np.zeros((1, 0), np.intp)
        ways = np.column_stack(np.triu_indices(count)) if faults == 2 else ways
        return (ways[first : first + self._batch] for first in range(0, len(ways), self._batch))

    def _decode(self, one: _Stratum, drawn: NDArray[np.intp], weights: NDArray[np.float64]) -> None:
        shots, flips = np.split(
            self._symptoms_of(drawn), [packed_width(self._faults.num_detectors)], 1
        )
        self.shots, one.shots = self.shots + len(drawn), one.shots + weights.sum()
        if self._discarding is not None:
            kept = ~(shots & self._discarding).any(axis=1)
            shots, flips, weights = shots[kept], flips[kept], weights[kept]
        found = self._engine.decode(
            shots, Request.of(self._gaps, packed_shots=True, packed_predictions=True)
        )
        least = found.gaps_db.min(axis=1, initial=np.inf)
        flagged, wrong = least <= self._gaps.bound_db, (found.predictions != flips).any(axis=1)
        one.hits += weights @ flagged, weights @ wrong, weights.sum()
        shown = np.isfinite(least) if self._gaps.gap == "cluster" else flagged
        bins = np.ceil(least[shown] - 1e-9).astype(int)
        one.by_gap = added(one.by_gap, np.bincount(bins, weights[shown]).astype(np.float64))

    def _symptoms_of(self, drawn: NDArray[np.intp]) -> NDArray[np.uint8]:
        """Packed: each shot's events, and then from a new byte its flips."""
        faults = self._faults
        if len(faults) * faults.symptoms.shape[1] > 8 * _MOST_TABLE_BYTES:
            starts = drawn.shape[1] * np.arange(len(drawn) + 1)
            happened = Lists(starts, drawn.reshape(-1, 1).astype(np.int32)).matrix(len(faults))
            return np.asarray(self._packed(odd_entries(happened @ faults.symptoms)) ^ self._assumed)
        rows = np.tile(self._assumed, (len(drawn), 1))
        for column in drawn.T:
            rows ^= self._table[column]
        return rows

    def _packed(self, symptoms: Any) -> NDArray[np.uint8]:
        count, (row, bit) = self._faults.num_detectors, symptoms.nonzero()
        bit = np.where(bit < count, bit, bit + -count % 8)
        rows = np.zeros(
            (symptoms.shape[0], packed_width(count) + packed_width(self._faults.num_observables)),
            np.uint8,
        )
        np.bitwise_xor.at(rows, (row, bit >> 3), (1 << (bit & 7)).astype(np.uint8))
        return rows

    @cached_property
    def _table(self) -> NDArray[np.uint8]:
        return self._packed(self._faults.symptoms)

    @cached_property
    def _assumed(self) -> NDArray[np.uint8]:
        return self._packed(self._faults.flipped[None])
