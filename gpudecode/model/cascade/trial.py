"""Trial shots, from which a cascade chooses its schedule. They are the same on every platform."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.cascade.faults import mixed

_DRAWS = 1 << 21  # In all.


def trial_shots(detectors: Any, chances: NDArray[np.float64], *, most: int) -> NDArray[np.uint8]:
    """`detectors` is sparse, with a row for each error."""
    count = int(np.clip(_DRAWS // (len(chances) + 1), 4, most))
    shots, limits = np.zeros((count, detectors.shape[1]), np.uint8), 2.0**53 * chances
    for at, shot in enumerate(shots):
        draws = mixed(np.arange(len(chances)) + (at + 1 << 32)) >> np.uint64(11)
        np.bitwise_xor.at(shot, detectors[np.flatnonzero(draws < limits)].indices, 1)
    return shots


def least_gaps(
    engine: _native.Engine, shots: NDArray[np.uint8], num_observables: int, bound: int
) -> NDArray[np.float64]:
    """Each shot's least bounded gap, in steps."""
    code = 1 + list(_native.GAPS).index("bounded")
    request = _native.Request(code, engine.survey_observables(), bound, 1)
    gaps = np.empty((len(shots), num_observables))
    predictions = np.empty_like(gaps, np.uint8)
    engine.decode(request, shots, False, predictions, gaps, None, None, 1, False, None)
    return np.asarray(gaps.min(axis=1, initial=np.inf))
