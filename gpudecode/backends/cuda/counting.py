"""Sampling before a chunk is decoded, and counting after, both on the device."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gpudecode.backends.cuda.chunk import Chunk
from gpudecode.backends.protocol import CountRequest
from gpudecode.results import STAT_NAMES


def sample_into(chunk: Chunk, request: CountRequest, first_shot: int) -> None:
    arguments = chunk.arguments | chunk.tables.sampler_arguments(request.sampler)
    arguments |= {"seed": np.uint64(request.seed), "first_shot": np.uint64(first_shot)}
    chunk.tables.runtime.launch("sample_shots", chunk.blocks(arguments["num_shots"]), arguments)


def count_results(chunk: Chunk, request: CountRequest) -> Counter[str]:
    runtime, span = chunk.tables.runtime, chunk.tables.cpu.engine.span
    counts = {
        "totals": runtime.empty(1 + 3 * len(STAT_NAMES), np.uint64),
        "gap_counts": runtime.empty(2 * request.last_gap_place(span) + 2, np.uint32),
        "round_counts": runtime.empty(span + 1, np.uint32),
    }
    for array in counts.values():
        runtime.zero(array)
    bins = {
        "bins_every_gap": int(request.settings.gap == "cluster"),
        "bound_db": float(request.settings.bound_db),
        "above_bound_place": request.above_bound_place(span),
    }
    chunk.launch_per_shot("count_shots", chunk.arguments["num_shots"], counts | bins)
    return request.named_counts(span, *map(runtime.download, counts.values()))
