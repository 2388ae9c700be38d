"""Trial shots, from which a cascade makes its choices. They are the same on every platform."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.model.layout import ShotLayout
from gpudecode.model.lists import mixed, odd_entries

# No trial holds more bytes of shots and results than this, whatever the model.
_MOST_BYTES = 1 << 24
_TRIAL_COLUMNS = 1 << 21  # Over all the shots that choose a schedule.


def most_shots(num_detectors: int, num_observables: int) -> int:
    return max(1, _MOST_BYTES // (num_detectors // 8 + 9 * num_observables + 1))


def draw_errors(chances: NDArray[np.float64], count: int, seed: int = 0) -> Any:
    """Sparse, with a row for each shot."""
    return odd_entries(draw_counts(chances, count, seed))


def draw_counts(chances: NDArray[np.float64], count: int, seed: int) -> Any:
    """How often each error is drawn in each shot. The work follows the draws."""
    from scipy.sparse import csr_matrix

    total = float(chances.sum())
    draws = np.arange(round(count * total)) + (seed + 1 << 32)
    # Whole numbers, so that no platform's last bit moves a draw from one error to the next.
    limits = np.cumsum(np.round(chances * (2.0**40 / (total or 1))).astype(np.uint64))
    errors = np.searchsorted(limits, mixed(2 * draws) % limits.max(initial=1), side="right")
    shots = (mixed(2 * draws + 1) % np.uint64(max(1, count))).astype(np.intp)
    ones = np.ones(len(draws), np.uint8)
    return csr_matrix((ones, (shots, errors)), (count, len(chances)))


def packed_shots(events: Any, layout: ShotLayout) -> NDArray[np.uint8]:
    """From the events of each shot's faults, as a sparse matrix."""
    shots = np.tile(np.packbits(layout.flipped_detectors, bitorder="little"), (events.shape[0], 1))
    shot, detector = events.nonzero()
    np.bitwise_xor.at(shots, (shot, detector >> 3), (1 << (detector & 7)).astype(np.uint8))
    return shots


def trial_gaps_db(
    cpu: CpuBackend, syndromes: Any, chances: NDArray[np.float64], most: int, bound_steps: int = 0
) -> NDArray[np.float64]:
    """For up to `most` shots of these errors: the bounded gap of each observable."""
    layout, share = cpu.layout, max(4, _TRIAL_COLUMNS // (len(chances) + 1))
    count = min(most, share, most_shots(layout.num_detectors, layout.num_observables))
    shots = packed_shots(odd_entries(draw_errors(chances, count) @ syndromes), layout)
    found = cpu.decode(shots, Request(gap="bounded", bound_steps=bound_steps, packed_shots=True))
    return np.asarray(found.gaps_db)
