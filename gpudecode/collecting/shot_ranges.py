"""Counts ranges of shot numbers, here or on a Dask cluster. Results come back in order."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import sinter
import stim

from gpudecode.backends.cuda.devices import for_worker
from gpudecode.collecting.shot_counter import CircuitCounter, ShotCounter
from gpudecode.common.gap_bins import GapSettings
from gpudecode.common.options import DecoderOptions
from gpudecode.engines.building import build_engine
from gpudecode.model.sampler import make_sampler
from gpudecode.model.stim_model import StimModel

_LEAST_RANGE, _MOST_RANGE = 1 << 10, 1 << 22


def shot_ranges(first: int, end: int, num_detectors: int) -> Iterator[range]:
    """Ranges grow with the shots so far, up to about a second's work.

    Their ends depend on the model alone, so a run that stops at a number of errors stops at the
    same shot whatever the threads, the workers and the interruptions.
    """
    most = min((1 << 30) >> num_detectors.bit_length(), _MOST_RANGE)
    while first < end:
        size = max(min((1 << first.bit_length()) // 16, most), _LEAST_RANGE)
        stop = min((first // size + 1) * size, end)
        yield range(first, stop)
        first = stop


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to count any range of shots."""

    model: StimModel
    options: DecoderOptions
    gaps: GapSettings
    seed: int
    version: int
    circuit: str | None  # Given if Stim must sample it.
    discarding: bytes = b""  # A packed mask of the post-selected detectors.
    stats: bool = True

    def make_counter(self) -> ShotCounter | CircuitCounter:
        engine = build_engine(self.model, self.options)
        how = self.gaps, self.seed, self.discarding, self.stats
        if self.circuit is not None:
            return CircuitCounter(engine, stim.Circuit(self.circuit), *how)
        return ShotCounter(engine, make_sampler(self.model, self.version), *how)


def count_here(
    recipe: Recipe, ranges: Iterator[range]
) -> Generator[sinter.AnonTaskStats, None, None]:
    counter = None
    for shots in ranges:
        counter = counter or recipe.make_counter()
        yield counter.count(shots)


_worker_counter = lru_cache(maxsize=2)(Recipe.make_counter)
_worker_lock = threading.Lock()


def rank_on_host(address: str, workers: list[str]) -> int:
    host = address.rpartition(":")[0]
    return sum(other < address and other.rpartition(":")[0] == host for other in workers)


def _count_on_worker(
    recipe: Recipe, first: int, stop: int, workers: list[str]
) -> sinter.AnonTaskStats:
    from distributed import get_worker

    rank = rank_on_host(get_worker().address, workers)
    recipe = replace(recipe, options=for_worker(recipe.options, rank))
    with _worker_lock:  # So that a worker's threads build one decoder between them.
        counter = _worker_counter(recipe)
    return counter.count(range(first, stop))


def count_on_cluster(
    recipe: Recipe, ranges: Iterator[range], client: Any
) -> Generator[sinter.AnonTaskStats, None, None]:
    """Dask runs a lost worker's ranges again, and they come out the same."""
    if recipe.options.threads is None:  # Dask already runs a task on each core.
        recipe = replace(recipe, options=replace(recipe.options, threads=1))
    # A task, not scattered data, so that it too can be made again.
    shared = client.submit(replace, recipe, pure=False)
    running: deque[Any] = deque()
    try:
        for shots in ranges:
            threads = client.nthreads()
            arguments = shared, shots.start, shots.stop, list(threads)
            running.append(client.submit(_count_on_worker, *arguments, pure=False))
            while len(running) > 2 + 3 * sum(threads.values()):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        client.cancel([*running, shared])
