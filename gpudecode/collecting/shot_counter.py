"""Samples, decodes and counts a range of shot numbers."""

from __future__ import annotations

import time
from collections import Counter
from dataclasses import replace

import numpy as np
import sinter
import stim

from gpudecode import _native
from gpudecode.backends.protocol import CountRequest, Request
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.results import STAT_NAMES
from gpudecode.decoders.core import DecoderCore
from gpudecode.shots.arrays import numbered_from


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
        stages = stats and self._core.cpu.cascade is not None
        counts: Counter[str] = self._core.backend.count(
            replace(self._request, shots=shots, stats=stats and not stages, stages=stages)
        )
        return _as_stats(len(shots), counts, start)


class CircuitCounter:
    """Samples the circuit with Stim, for gates that no model states exactly.

    Shots come in blocks with a seed each, so a shot depends only on the seed and its number.
    """

    _BLOCK = 1024

    def __init__(
        self, core: DecoderCore, circuit: stim.Circuit, gaps: GapSettings, seed: int
    ) -> None:
        self._core, self._circuit, self._gaps, self._seed = core, circuit, gaps, seed

    def count(self, shots: range) -> sinter.AnonTaskStats:
        start = time.monotonic()
        counts: Counter[str] = Counter()
        for block in range(shots.start // self._BLOCK, -(-shots.stop // self._BLOCK)):
            first = block * self._BLOCK
            rows = slice(max(shots.start - first, 0), shots.stop - first)
            with numbered_from(first + rows.start):
                counts += self._count_block(block, rows)
        return _as_stats(len(shots), counts, start)

    def _count_block(self, block: int, rows: slice) -> Counter[str]:
        seed = np.random.SeedSequence([self._seed, block]).generate_state(1, np.uint64)
        sampler = self._circuit.compile_detector_sampler(seed=int(seed[0]))
        events, flips = sampler.sample(self._BLOCK, bit_packed=True, separate_observables=True)
        request = Request(
            gap=self._gaps.gap,
            bound_steps=self._gaps.bound_steps,
            stats=self._core.cpu.cascade is None,
            packed_shots=True,
            packed_predictions=True,
        )
        found = self._core.run(events[rows], request)
        counts = self._gaps.histogram(found.gaps_db, (found.predictions != flips[rows]).any(axis=1))
        counts["flagged"] = int(self._gaps.flagged(found.gaps_db).sum())
        if found.stages is not None:
            return counts + Counter(f"S{stage}" for stage in found.stages.tolist())
        counts.update(f"R{rounds}" for rounds in found.stats[:, 0].tolist())
        for name, values in zip(STAT_NAMES, found.stats.T.tolist(), strict=True):
            counts[f"{name}_sum"] = sum(values)
            counts[f"{name}_sum_sq"] = sum(value * value for value in values)
        return counts


def _as_stats(shots: int, counts: Counter[str], start: float) -> sinter.AnonTaskStats:
    return sinter.AnonTaskStats(
        shots=shots,
        errors=sum(count for key, count in counts.items() if key.startswith("E")),
        seconds=time.monotonic() - start,
        custom_counts=counts,
    )
