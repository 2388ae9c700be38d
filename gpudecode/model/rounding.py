"""From weights in dB to lengths in steps."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import warn

# Weights within this ratio of each other have no difference worth keeping.
_ALIKE = 1.05


def lengths_in_steps(weight_db: NDArray[np.float64], step_db: float) -> NDArray[np.int32]:
    lengths = rounded(weight_db, step_db)
    if lengths.size and lengths.max() >= _native.FAR // 4:
        raise ValueError(
            f"An edge of {weight_db.max():.4g} dB is {lengths.max():.3g} steps long at "
            f"step_db={step_db}, and the limit is {_native.FAR // 4}. Use a larger step_db."
        )
    return lengths.astype(np.int32)


def rounded(weight_db: NDArray[np.float64], step_db: float) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        return np.asarray(2 * np.maximum(1, np.floor(weight_db / (2 * step_db) + 0.5)))


def warn_if_differences_are_lost(weight_db: NDArray[np.float64], step_db: float) -> None:
    weights = np.abs(weight_db[np.isfinite(weight_db)])
    # From this length on, weights that are not alike are over a length apart.
    if len(weights) < 2 or weights.min() > 60 * step_db:
        return
    weights.sort()
    if (lost := _share_lost(weights, step_db)) <= 0.5:
        return
    finer = math.ceil(math.log10(step_db)) - 1
    while finer > -300 and _share_lost(weights, 10.0**finer) > 0.05:
        finer -= 1
    warn(
        f"At step_db={step_db:g}, {lost:.0%} of the pairs of edges with different weights round to "
        f"the same length, so the decoder cannot tell them apart. Pass step_db={10.0**finer:g}."
    )


def _share_lost(ordered_db: NDArray[np.float64], step_db: float) -> float:
    """Of the pairs of weights that are not alike, the share that get one length."""
    lengths = rounded(ordered_db, step_db)
    first_unlike = np.searchsorted(ordered_db, ordered_db * _ALIKE, side="right")
    first_longer = np.searchsorted(lengths, lengths, side="right")
    unlike = (len(ordered_db) - first_unlike).sum()
    return float(np.maximum(0, first_longer - first_unlike).sum() / max(unlike, 1))
