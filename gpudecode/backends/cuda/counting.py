"""Sampling before a chunk is decoded, and counting after, both on the device."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gpudecode.backends.cuda.chunk import Chunk
from gpudecode.backends.protocol import CountRequest
from gpudecode.common.results import STAT_NAMES


class ChunkCounter:
    """For a chunk with packed predictions, and requests that differ in their seed and shots."""

    def __init__(self, chunk: Chunk, request: CountRequest) -> None:
        tables = chunk.tables
        self._runtime = runtime = tables.runtime
        self._span = span = tables.cpu.counted_span
        self._request = request
        self.true_flips = runtime.empty((chunk.rows, tables.flip_words), np.uint32)
        self._counts = {
            "totals": runtime.empty(1 + 3 * len(STAT_NAMES), np.uint64),
            "gap_counts": runtime.empty(2 * request.last_gap_place(span) + 2, np.uint32),
            "round_counts": runtime.empty(span + 1, np.uint32),
        }
        arguments = self._counts | tables.sampler_arguments(request.sampler)
        arguments |= {
            "true_flips": self.true_flips,
            "stages": chunk.results.stages if request.stages else None,
            "bins_every_gap": int(request.settings.gap == "cluster"),
            "bound_db": float(request.settings.bound_db),
            "above_bound_place": request.above_bound_place(span),
        }
        if request.discarding:
            mask = request.discarding.ljust(4 * tables.words_per_shot, b"\0")
            arguments["postselected"] = runtime.upload(np.frombuffer(mask, np.uint32))
            arguments["is_discarded"] = runtime.empty(chunk.rows, np.uint8)
        self._sampling = chunk.launch("sample_shots", 32, arguments)
        self._counting = chunk.launch("count_shots", 1, arguments)

    def sample(self, seed: int, first_shot: int) -> None:
        self._sampling.struct["seed"], self._sampling.struct["first_shot"] = seed, first_shot
        self._sampling.run()

    def count(self) -> Counter[str]:
        for array in self._counts.values():
            self._runtime.zero(array)
        self._counting.run()
        found = map(self._runtime.download, self._counts.values())
        return self._request.named_counts(self._span, *found)
