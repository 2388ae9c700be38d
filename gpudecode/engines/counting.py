"""The loop that decodes shots and counts their errors and gaps.

Where a back end samples the shots itself, it keeps the same counts without leaving its cache.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest, Decoded, Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.results import STAT_NAMES
from gpudecode.shots.arrays import numbered_from, packed_width

if TYPE_CHECKING:
    from gpudecode.engines.protocol import Engine

Packed = NDArray[np.uint8]
_BATCH_DETECTORS = 1 << 26


class Batch(NamedTuple):
    shots: Packed
    flips: Packed  # The true ones.
    first_number: int = 0


def sampled(sampler: _native.Sampler, seed: int, numbers: range, num_observables: int) -> Batch:
    rows = sampler.sample(seed, numbers.start, len(numbers)).reshape(len(numbers), -1)
    shots, flips = np.split(rows, [sampler.first_observable // 8], axis=1)
    return Batch(shots, flips[:, : packed_width(num_observables)], numbers.start)


def sampled_in_batches(request: CountRequest, num_observables: int) -> Iterator[Batch]:
    numbers, step = (
        request.shots,
        max(256, _BATCH_DETECTORS // (request.sampler.first_observable + 1)),
    )
    for first in range(0, len(numbers), step):
        yield sampled(request.sampler, request.seed, numbers[first : first + step], num_observables)


class Tally:
    """With `details` it also counts the flagged shots, and any stages."""

    def __init__(
        self, settings: GapSettings | None = None, details: bool = False, stats: bool = False
    ) -> None:
        self._settings, self._details, self._stats = settings, details, stats
        self.shots = self.errors = self.discards = 0
        self.counts: Counter[str] = Counter()  # As `collect` stores them.
        self.least_gaps_db = np.zeros(0)  # Of the latest shots that were kept.

    def count(
        self,
        engine: Engine,
        batches: Iterable[Batch],
        discarding_detectors: Packed | None = None,
        discarding_observables: Packed | None = None,
    ) -> Tally:
        """The masks are sinter's. A shot in which such a detector fires is not even decoded."""
        assert self._settings is not None
        stats = self._stats and engine.has_statistics
        request = Request.of(
            self._settings, stats=stats, packed_shots=True, packed_predictions=True
        )
        for shots, flips, first_number in batches:
            if discarding_detectors is not None:
                events = shots[:, : len(discarding_detectors)]  # A sampler pads its rows.
                kept = self._keep(~(events & discarding_detectors).any(axis=1))
                shots, flips = shots[kept], flips[kept]
            with numbered_from(first_number):
                found = engine.decode(shots, request)
            if discarding_observables is not None:
                kept = self._keep(~((found.predictions ^ flips) & discarding_observables).any(1))
                found, flips = found.rows(kept), flips[kept]
            self.add(found, flips)
        return self

    def add(self, found: Decoded, flips: NDArray[np.uint8]) -> None:
        wrong = (found.predictions != flips).any(axis=1)
        self.shots, self.errors = self.shots + len(wrong), self.errors + int(wrong.sum())
        if self._settings is None:
            return
        self.least_gaps_db = found.gaps_db.min(axis=1, initial=np.inf)
        counts = self._settings.histogram(found.gaps_db, wrong)
        if self._details:
            counts["flagged"] = int(self._settings.flagged(found.gaps_db).sum())
        if self._details and found.stages is not None:
            counts.update(f"S{stage}" for stage in found.stages.tolist())
        if found.stats is not None:
            counts.update(f"R{rounds}" for rounds in found.stats[:, 0].tolist())
            for name, values in zip(STAT_NAMES, found.stats.T.tolist(), strict=True):
                counts[f"{name}_sum"] = sum(values)
                counts[f"{name}_sum_sq"] = sum(value * value for value in values)
        self.counts += counts

    def _keep(self, is_kept: Any) -> Any:
        dropped = len(is_kept) - int(is_kept.sum())
        self.shots, self.discards = self.shots + dropped, self.discards + dropped
        return is_kept
