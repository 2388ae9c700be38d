"""Between chances, weights in dB, and whole steps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import DecoderOptions, warn

# Weights within this ratio of each other have no difference worth keeping.
_ALIKE = 1.05
DB_PER_NAT = 10 / math.log(10)


def weights_db(probability: NDArray[np.float64]) -> NDArray[np.float64]:
    p = np.minimum(probability, 1 - probability)
    with np.errstate(divide="ignore", over="ignore"):
        # The odds overflow for the very smallest p, where 1 - p is 1 anyway.
        magnitude = np.where(p < 1e-300, -10 * np.log10(p), 10 * np.log10((1 - p) / p))
    return np.where(probability > 0.5, -magnitude, magnitude)


def positive_weights_db(chances: NDArray[Any]) -> NDArray[np.float64]:
    return weights_db(chances.clip(1e-300, 0.5))


def merged_weight(first: Any, second: Any) -> Any:
    """`p1 + p2 - 2 p1 p2` on sizes in natural logs, since a large weight underflows as a p."""
    small, large = np.minimum(first, second), np.maximum(first, second)
    with np.errstate(invalid="ignore"):
        shift = np.log1p(np.exp(-small - large)) - np.log1p(np.exp(small - large))
    return np.maximum(0, small + np.where(large < np.inf, shift, 0))


def chances_of(weight_db: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(1 / (1 + 10 ** np.minimum(weight_db / 10, 300)))


def weights_in_steps(weight_db: NDArray[np.float64], step_db: float) -> NDArray[np.int32]:
    return np.clip(np.floor(weight_db / step_db + 0.5), 1, _native.FAR // 4).astype(np.int32)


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


def warn_if_differences_are_lost(
    weight_db: NDArray[np.float64], options: DecoderOptions, *, is_scale_known: bool
) -> None:
    """A Stim model's weights have a known scale, so coarse steps for it are a choice."""
    step_db = float(options.step_db)
    if is_scale_known and step_db > DecoderOptions.step_db:
        return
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
        f"the same length, so the decoder cannot tell them apart. If the weights are chances, pass "
        f"them as error_probabilities. Otherwise pass step_db={10.0**finer:g}."
    )


def _share_lost(ordered_db: NDArray[np.float64], step_db: float) -> float:
    """Of the pairs of weights that are not alike, the share that get one length."""
    lengths = rounded(ordered_db, step_db)
    first_unlike = np.searchsorted(ordered_db, ordered_db * _ALIKE, side="right")
    first_longer = np.searchsorted(lengths, lengths, side="right")
    unlike = (len(ordered_db) - first_unlike).sum()
    return float(np.maximum(0, first_longer - first_unlike).sum() / max(unlike, 1))
