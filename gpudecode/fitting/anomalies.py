"""Shots, detectors and pairs that the model does not explain. A clean run should show none."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from gpudecode.engines.calibration_shots import log_weights
from gpudecode.engines.trial_shots import draw_counts
from gpudecode.fitting.equations import Floats
from gpudecode.model.lists import odd_entries

_FALSE_ALARMS = 1e-4  # The chance that a clean run reports any of one kind.
_LEAST_RATIO = 1.2  # A detector's rate must differ this much, as well as significantly.
_BUSY_RATIO = 10  # Shots are left out if so many more are that busy than the model makes.
_TRIAL_ERRORS = 300_000


def firing_rates(errors: Any, rates: Floats) -> Floats:
    return np.asarray(-np.expm1(-(errors.T @ rates)) / 2)


def fewest_events_of_a_burst(shots_by_events: NDArray[np.int64], errors: Any, rates: Floats) -> int:
    """Past every shot's if there is none. The model is scaled to the shots that are left."""
    events, end = np.arange(len(shots_by_events)), len(shots_by_events)
    seen_from = np.cumsum(shots_by_events[::-1])[::-1]
    for _ in range(3):
        mean = events[:end] @ shots_by_events[:end] / max(1, shots_by_events[:end].sum())
        factor = 1.0
        for _ in range(8):
            factor *= max(mean, 1e-3) / firing_rates(errors, factor * rates).sum()
        expected = seen_from[0] * _shares_by_events(errors, factor * rates, len(events))
        expected_from = np.cumsum(expected[::-1])[::-1]
        is_burst = stats.poisson.sf(seen_from - 1, _BUSY_RATIO * expected_from) < _FALSE_ALARMS
        is_burst &= (shots_by_events > 2 * expected) & (events > mean)
        end, before = int(np.append(is_burst, True).argmax()), end
        if end == before:
            break
    return end


def _shares_by_events(errors: Any, rates: Floats, size: int) -> Floats:
    """From trial shots at raised noises, weighted back, since it is the rare ones that matter."""
    rates = rates.clip(0, 20) / 2
    mean = float(rates.sum())
    scales = [1 + step * (2 * math.sqrt(mean) + 1) / mean for step in range(4)]
    levels = [
        (scale, int(np.clip(_TRIAL_ERRORS / 4 / (scale * mean), 200, 5000))) for scale in scales
    ]
    drawn = [draw_counts(scale * rates, count, seed) for seed, (scale, count) in enumerate(levels)]
    events = np.concatenate([np.diff(odd_entries(one @ errors).indptr) for one in drawn])
    weights = log_weights(
        np.concatenate([one @ np.ones(len(rates)) for one in drawn]), levels, mean
    )
    return np.bincount(events.clip(0, size - 1), np.exp(weights), size).astype(np.float64)


def odd_detectors(fired: NDArray[np.int64], shots: int, expected: Floats) -> NDArray[np.intp]:
    """The furthest from the model first."""
    tails = np.minimum(
        stats.binom.sf(fired - 1, shots, expected), stats.binom.cdf(fired, shots, expected)
    )
    distance = np.abs(np.log((fired + 0.5) / (shots * expected + 0.5)))
    found = np.flatnonzero(
        (2 * tails * len(fired) < _FALSE_ALARMS) & (distance > math.log(_LEAST_RATIO))
    )
    return found[np.argsort(-distance[found], kind="stable")]


def unexplained_pairs(
    together: NDArray[np.uint32], fired: NDArray[np.int64], shots: int, errors: Any
) -> tuple[NDArray[np.intp], Floats]:
    """The pairs, the strongest first, and the chance of an error that would explain each.

    Two detectors that no error flips together are independent.
    """
    window, rates = together.shape[1], fired / shots
    later = np.lib.stride_tricks.sliding_window_view(np.pad(rates, (0, window))[1:], window)
    expected = fired[:, None] * later
    first, apart = np.nonzero(together > expected + 3 * np.sqrt(expected))
    second, seen, expected = first + 1 + apart, together[first, apart], expected[first, apart]
    of_detector = errors.T.tocsr()
    is_odd = of_detector[first].multiply(of_detector[second]).getnnz(axis=1) == 0
    is_odd &= stats.poisson.sf(seen - 1.0, expected) * together.size < _FALSE_ALARMS
    chances = (
        (seen - expected) / shots / ((1 - 2 * rates[first]) * (1 - 2 * rates[second])).clip(0.1)
    )
    order = np.flatnonzero(is_odd)[np.argsort(-chances[is_odd], kind="stable")]
    return np.column_stack([first, second])[order], chances[order]
