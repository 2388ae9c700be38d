"""Trial shots that show how often a cascade is wrong, given what it knew.

Failures are rare, so most shots are drawn at a raised noise, and weighted back to the model's own.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.engines.trial_shots import draw_counts, most_shots, packed_shots
from gpudecode.model.faults import Faults
from gpudecode.model.lists import odd_entries
from gpudecode.model.rates import rates_of_chances
from gpudecode.model.weights import chances_of

_BATCHES, _FAILURES_IN_BATCH = 16, 100
_MOST_FAILING = 0.025  # At a higher noise, failures are so plain that they teach little.
_BATCH_WORK = 1e8  # A unit of work is about a nanosecond. Clocks would differ between machines.
_MOST_PREDICTIONS_IN_BATCH = 100_000
_FIRST_SEED = 1000  # Past those of the shots that chose the engine.


class Costs(NamedTuple):
    """The work of a shot, by its last stage."""

    fixed: tuple[float, float, float]
    for_each_event: tuple[float, float, float]


class Outcomes(NamedTuple):
    """Each has an entry or a row for each shot."""

    is_wrong: NDArray[np.bool_]  # By observable.
    found_db: NDArray[np.float64]  # The same: the gaps before any calibration.
    evidence: NDArray[np.int32]
    log_weight: NDArray[np.float64]  # The share of real shots that this one stands for.


def run_trials(cpu: CpuBackend, faults: Faults, costs: Costs) -> Outcomes:
    count, width = faults.num_detectors, faults.num_observables
    layout = replace(cpu.layout, flipped_detectors=faults.flipped[:count])
    # A fault happens if it is drawn an odd number of times.
    rates = rates_of_chances(chances_of(faults.weight_db).clip(0, 0.499)) / 2
    mean = float(rates.sum())
    most = min(most_shots(count, width), max(1, _MOST_PREDICTIONS_IN_BATCH // (4 + width)))
    most_scale = max(1, mean / float(2 * rates @ rates + 1e-300))  # Past it, errors only cancel.
    scale, size, work, failures = 1.0, min(most, 8), 0.0, 0
    levels: list[tuple[float, int]] = []
    batches: list[tuple[Any, ...]] = []
    # With thousands of observables a batch holds few shots, and more batches only cost memory.
    most_batches = _BATCHES * (4 if width < 1000 else 1)
    while len(levels) < most_batches and not _is_enough(len(levels), work, failures):
        drawn = draw_counts(scale * rates, size, _FIRST_SEED + len(levels))
        draws = drawn @ np.ones(len(rates))
        symptoms = odd_entries(odd_entries(drawn) @ faults.symptoms)
        events = symptoms[:, :count]
        found, evidence = cpu.gather_evidence(packed_shots(events, layout))
        is_wrong = found.predictions ^ faults.flipped[count:] != symptoms[:, count:].toarray()
        levels.append((scale, size))
        batches.append((is_wrong, found.gaps_db, evidence, draws))
        fixed, for_each_event = np.array(costs)[:, found.stages - 1]
        own = (fixed + 200 + 50 * width).sum() + for_each_event @ np.diff(events.indptr)
        own += 300 * draws.sum()
        work, new = work + own + 20 * len(rates), int(is_wrong.any(axis=1).sum())
        failures += new
        affordable = min(most, math.ceil(size * _BATCH_WORK / own))
        if 2 * size > affordable and new < _FAILURES_IN_BATCH and new < _MOST_FAILING * size:
            # Small steps keep the weights of one level like those of the next.
            is_calm = not new and (found.stages == 3).mean() < 0.01
            scale *= 1.5 if is_calm else 1 + min(0.5, 0.7 / math.sqrt(scale * mean))
            scale = min(scale, most_scale)
        size = min(affordable, 16 * size)
    is_wrong, found_db, evidence, draws = map(np.concatenate, zip(*batches, strict=True))
    return Outcomes(is_wrong, found_db, evidence, log_weights(draws, levels, mean))


def _is_enough(batches: int, work: float, failures: int) -> bool:
    """The budget is larger for a model whose failures are dear to find."""
    wanted = _BATCHES * _FAILURES_IN_BATCH
    if failures >= wanted and batches >= _BATCHES:  # Sure shots fail seldom, even where many do.
        return True
    budgets = 1 + (failures < wanted / 2) + 2 * (failures < wanted / 4)
    return work >= budgets * _BATCHES * _BATCH_WORK


def log_weights(
    draws: NDArray[np.float64], levels: list[tuple[float, int]], mean: float
) -> NDArray[np.float64]:
    """The balance heuristic of multiple importance sampling. A shot's draws are Poissonian."""
    scales, sizes = np.array(levels).T
    distinct, place = np.unique(draws, return_inverse=True)
    ratios = np.outer(distinct, np.log(scales)) - (scales - 1) * mean + np.log(sizes)
    return np.asarray(-np.logaddexp.reduce(ratios, axis=1)[place])
