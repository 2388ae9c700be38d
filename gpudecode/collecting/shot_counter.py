"""Samples, decodes and counts a range of shot numbers."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
import sinter
import stim

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest
from gpudecode.common.gap_bins import GapSettings
from gpudecode.engines.counting import Batch, Tally
from gpudecode.engines.protocol import Engine


class ShotCounter:
    """Samples a model inside the engine."""

    def __init__(
        self,
        engine: Engine,
        sampler: _native.Sampler,
        gaps: GapSettings,
        seed: int,
        discarding: bytes = b"",
        stats: bool = False,
    ) -> None:
        self._engine = engine
        self._request = partial(
            CountRequest,
            sampler=sampler,
            seed=seed,
            settings=gaps,
            discarding=discarding,
            stats=stats,
        )

    def count(self, shots: range, *, details: bool = True) -> sinter.AnonTaskStats:
        start = time.monotonic()
        return _as_stats(
            shots, self._engine.count(self._request(shots=shots, details=details)), start
        )


class CircuitCounter:
    """Samples the circuit with Stim, for gates that no model states exactly.

    Shots come in blocks with a seed each, so a shot depends only on the seed and its number.
    """

    _BLOCK = 1024

    def __init__(
        self,
        engine: Engine,
        circuit: stim.Circuit,
        gaps: GapSettings,
        seed: int,
        discarding: bytes = b"",
        stats: bool = False,
    ) -> None:
        self._discarding = np.frombuffer(discarding, np.uint8) if discarding else None
        self._stats = stats
        self._engine, self._circuit, self._gaps, self._seed = engine, circuit, gaps, seed

    def count(self, shots: range) -> sinter.AnonTaskStats:
        start = time.monotonic()
        tally = Tally(self._gaps, details=True, stats=self._stats).count(
            self._engine, self._batches(shots), self._discarding
        )
        return _as_stats(shots, tally.counts, start)

    def _batches(self, shots: range) -> Iterator[Batch]:
        for block in range(shots.start // self._BLOCK, -(-shots.stop // self._BLOCK)):
            first = block * self._BLOCK
            rows = slice(max(shots.start - first, 0), shots.stop - first)
            seed = np.random.SeedSequence([self._seed, block]).generate_state(1, np.uint64)
            sampler = self._circuit.compile_detector_sampler(seed=int(seed[0]))
            events, flips = sampler.sample(self._BLOCK, bit_packed=True, separate_observables=True)
            yield Batch(events[rows], flips[rows], first + rows.start)


def _as_stats(shots: range, counts: Counter[str], start: float) -> sinter.AnonTaskStats:
    return sinter.AnonTaskStats(
        shots=len(shots),
        discards=len(shots) - sum(count for key, count in counts.items() if key[0] in "CE"),
        errors=sum(count for key, count in counts.items() if key.startswith("E")),
        seconds=time.monotonic() - start,
        custom_counts=counts,
    )
