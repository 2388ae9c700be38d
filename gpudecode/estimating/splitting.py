"""Makes independent runs until their spread is small enough, and judges them."""

from __future__ import annotations

import asyncio
import concurrent.futures
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from gpudecode import _native
from gpudecode.common.progress import progress_bar
from gpudecode.estimating.results import Floor, Rate, rate_of_runs
from gpudecode.estimating.runs import Recipe, Run, Splitter, Stage

# Fewer runs would too often agree by luck.
LEAST_RUNS = 24
# Independent shots in a chain, and the share of a rate that one run may hold.
_LEAST_MIXING, _MOST_DOMINANCE = 2, 0.4
# These are one class only from Python 3.11 on.
_TIMEOUTS = TimeoutError, asyncio.TimeoutError, concurrent.futures.TimeoutError

_worker_splitter = lru_cache(maxsize=2)(Recipe.make_splitter)
_worker_lock = threading.Lock()


def _run_on_worker(recipe: Recipe, stages: tuple[Stage, ...], number: int) -> Run:
    with _worker_lock:  # So that a worker's threads build one decoder between them.
        splitter = _worker_splitter(recipe)
    return splitter.run(stages, number)


class Splitting:
    """Takes runs in the order of their numbers, so that threads and workers change nothing."""

    def __init__(self, splitter: Splitter, names: list[str], relative_error: float) -> None:
        self._splitter, self._names, self._relative_error = splitter, names, relative_error
        self._stages: tuple[Stage, ...] = ()
        self.runs: list[Run] = []
        self.floors: dict[str, Floor] = {}

    def make_runs(
        self, recipe: Recipe, client: Any, threads: int, deadline: float, show_progress: bool
    ) -> None:
        def result_of(future: Any) -> Any:
            while not future.done():
                if time.monotonic() > deadline:
                    raise TimeoutError
                # Briefly, for Ctrl-C.
                with suppress(*_TIMEOUTS):
                    future.result(timeout=0.1)
            return future.result()

        with ExitStack() as stack, suppress(TimeoutError):
            show = stack.enter_context(progress_bar(1, wanted=show_progress))
            pool = stack.enter_context(ThreadPoolExecutor(threads))
            stack.callback(self._splitter.stop.set)
            show(0, "choosing levels")
            floors = pool.submit(self._splitter.find_floors)
            levels = pool.submit(self._splitter.choose_stages)
            self.floors = result_of(floors)
            self._stages = stages = result_of(levels)
            if client is None:
                futures = _ahead(
                    lambda at: pool.submit(self._splitter.run, stages, at), lambda: threads + 1
                )
            else:
                shared = client.submit(replace, recipe, pure=False)
                futures = _ahead(
                    lambda at: client.submit(_run_on_worker, shared, stages, at, pure=False),
                    lambda: 1 + sum(client.nthreads().values()),
                )
            stack.callback(futures.close)
            while not self._is_done():
                if time.monotonic() > deadline:
                    break
                self.runs.append(result_of(next(futures)))
                share = min(
                    len(self.runs) / LEAST_RUNS, (self._relative_error / self._worst()) ** 2
                )
                show(share, f"{len(self.runs)} runs, ±{self._worst():.0%}")

    def rates(self) -> dict[str, Rate]:
        # Three shots, of those that the deepest stage drew. Its chains are what is independent.
        deepest = np.mean([run.chances[run.chances > 0][-1] for run in self.runs])
        unseen = min(1.0, 3 * float(deepest) / (len(self.runs) * self._stages[-1].chains))
        return {
            name: rate_of_runs([getattr(run, name) for run in self.runs], unseen)
            for name in self._names
        }

    def levels(self, step_db: float) -> list[dict[str, Any]]:
        columns = {
            name: np.mean([getattr(run, field) for run in self.runs], axis=0)
            for name, field in {
                "chance": "chances",
                "flagged": "flagged_parts",
                "acceptance": "acceptance",
            }.items()
        } | {"independent_shots_per_chain": self._mixing()}
        names = {_native.FAR: "all", _native.WRONG: "wrong"}
        return [
            {"gap_db": names.get(stage.level, stage.level * step_db), "moves": stage.moves}
            | {name: float(column[at]) for name, column in columns.items()}
            for at, stage in enumerate(self._stages)
        ]

    def warnings(self) -> list[str]:
        if not self._is_done():
            done = f"after {len(self.runs)} runs" if self.runs else "with only a count"
            return [
                f"Time ran out {done}, short of the precision asked for. Raise max_seconds.",
                *self._doubts(),
            ]
        return self._doubts()

    def _doubts(self) -> list[str]:
        if not self.runs:
            return []
        found = []
        if self._mixing().min() < _LEAST_MIXING:
            found.append(
                "The particles have not mixed: at some level they hardly move. The rates may be "
                "too low, whatever their intervals say. Check them against a count at higher noise."
            )
        for name in self._names:
            values = [getattr(run, name) for run in self.runs]
            if not any(values):
                found.append(
                    f"No run met a shot for `{name}`, so its interval is only a rough bound."
                )
            elif len(values) >= LEAST_RUNS and max(values) > _MOST_DOMINANCE * sum(values):
                found.append(
                    f"One run holds most of `{name}`, so it may be too low. Allow more runs."
                )
        return found

    def _mixing(self) -> Any:
        """By stage. Chains that never move are all in the next level, or all out."""
        mean, square = np.mean([run.hits for run in self.runs], axis=0).T
        moves = np.array([stage.moves for stage in self._stages], dtype=float)
        varies = square > mean**2 + 1e-15
        return np.minimum(
            moves, np.divide(mean * (1 - mean), square - mean**2, moves.copy(), where=varies)
        )

    def _worst(self) -> float:
        """A rate that no run has met would never get there."""
        return (
            max((rate.relative_error for rate in self.rates().values() if rate.value), default=0)
            + 1e-12
        )

    def _is_done(self) -> bool:
        return len(self.runs) >= LEAST_RUNS and self._worst() <= self._relative_error


def _ahead(submit: Callable[[int], Any], most: Callable[[], int]) -> Generator[Any, None, None]:
    """Futures for runs 0, 1 and so on, with some more already under way."""
    running: deque[Any] = deque()
    try:
        for number in itertools.count():
            running.append(submit(number))
            while len(running) > most():
                yield running[0]
                running.popleft()
    finally:
        for future in running:
            future.cancel()
