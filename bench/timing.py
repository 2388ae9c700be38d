"""Times contenders in turn on the same fresh shots."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bench.size import sized
from bench.workloads import Packed, Workload, unpacked

_MOST_BATCH_BYTES = 1 << 27


@dataclass(frozen=True)
class Contender:
    run: Callable[[Any], Any]  # The only part that is timed.
    prepare: Callable[[Packed], Any] = lambda shots: shots
    predictions: Callable[[Any], Any] = lambda output: output


@dataclass
class Timing:
    runs: list[float] = field(default_factory=list)  # Seconds per shot.
    shots: int = 0
    errors: int = 0

    @property
    def seconds_per_shot(self) -> float:
        return statistics.median(self.runs)

    def speedup_over(self, other: Timing) -> float:
        """The median of run-by-run ratios, which a slow spell of the machine moves least."""
        return statistics.median(b / a for a, b in zip(self.runs, other.runs, strict=True))


def against(figure: float, target: float | None, *, at_most: bool = False) -> str:
    """A figure for a table, with its target."""
    if target is None:
        return f"{figure:.3g}"
    met = figure <= target if at_most else figure >= target
    return f"{figure:.3g} ({target:g}{'' if met else ' MISSED'})"


def timed(action: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    output = action(*arguments)
    return time.perf_counter() - start, output


def race(
    workload: Workload,
    contenders: Mapping[str, Contender],
    *,
    runs: int = 5,
    seconds: float = 0.3,
    shots: int | None = None,
    least_errors: int = 0,
    most_seconds: float = math.inf,
) -> dict[str, Timing]:
    """Unless `shots` is given, a run has as many as the slowest contender does in `seconds`.

    Runs go on until the first contender has made `least_errors`, or for `most_seconds`.
    """
    trial = workload.draw(64)[0]
    slowest = 0.0
    for contender in contenders.values():
        contender.run(contender.prepare(trial))  # Finishes any lazy set-up.
        slowest = max(slowest, timed(contender.run, contender.prepare(trial))[0] / len(trial))
    most = _MOST_BATCH_BYTES // max(1, trial.shape[1])
    count = shots or min(max(64, int(seconds / slowest)), most, 500_000)
    count, runs = sized((count, runs), (min(count, 2000), 1))

    timings = {name: Timing() for name in contenders}
    first = next(iter(timings.values()))
    end = time.monotonic() + most_seconds
    while len(first.runs) < runs or (
        first.errors < sized(least_errors, 0) and time.monotonic() < end
    ):
        batch, flips = workload.draw(count)
        actual = unpacked(flips, workload.dem.num_observables)
        for name, contender in contenders.items():
            elapsed, output = timed(contender.run, contender.prepare(batch))
            timings[name].runs.append(elapsed / len(batch))
            timings[name].shots += len(batch)
            timings[name].errors += int((contender.predictions(output) != actual).any(axis=1).sum())
    return timings
