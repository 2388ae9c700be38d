"""Sampling, decoding and counting without the shots leaving the engine."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace

import sinter

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest
from gpudecode.core import DecoderCore
from gpudecode.gap_bins import GapSettings


class ShotCounter:
    """Samples a model inside the decoder's back end."""

    def __init__(
        self, core: DecoderCore, sampler: _native.Sampler, gaps: GapSettings, seed: int
    ) -> None:
        self._core = core
        self._request = CountRequest(
            sampler=sampler, seed=seed, shots=range(0), settings=gaps, stats=True
        )

    def count(self, shots: range, *, stats: bool = True) -> sinter.AnonTaskStats:
        start = time.monotonic()
        counts: Counter[str] = self._core.backend.count(
            replace(self._request, shots=shots, stats=stats)
        )
        return sinter.AnonTaskStats(
            shots=len(shots),
            errors=sum(count for key, count in counts.items() if key.startswith("E")),
            seconds=time.monotonic() - start,
            custom_counts=counts,
        )
