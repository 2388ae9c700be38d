"""Detectors that discard a shot if they fire."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.model import Model


def discarding_mask(given: Any, model: Model, metadata: Any = None) -> NDArray[np.uint8] | None:
    """Packed, or None if no detector is post-selected. A function is called as sinter's is."""
    if given is None:
        return None
    count = model.num_detectors
    if callable(given):
        places = enumerate(model.coordinates())
        given = [bool(given(index, metadata, tuple(place))) for index, place in places]
    array, mask = (
        np.asarray(sorted(given) if isinstance(given, set) else given),
        np.zeros(count, bool),
    )
    if array.dtype == bool and array.shape == (count,):
        mask = array
    elif array.size and not _are_indices(array, count):
        raise ValueError(
            f"postselected_detectors must be distinct indices below {count}, "
            f"or an array of {count} "
            f"booleans. It has shape {array.shape} and type {array.dtype}. For a mask of 0s and 1s "
            'use astype(bool), and for sinter\'s packed one np.unpackbits(bitorder="little") first.'
        )
    else:
        mask[array.astype(np.intp)] = True
    return np.packbits(mask, bitorder="little") if mask.any() else None


def _are_indices(array: NDArray[Any], count: int) -> bool:
    """Bytes are refused, since they are how sinter packs its masks."""
    if array.ndim != 1 or array.dtype.kind not in "iu" or array.dtype == np.uint8:
        return False
    return bool(array.min() >= 0 and array.max() < count and len(np.unique(array)) == len(array))
