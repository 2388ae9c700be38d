"""Errors that flip the same things merge by adding their rates, -ln(1 - 2p)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.weights import DB_PER_NAT

_MOST_CHANCE = 0.5 - 1e-9


def rates_of_chances(chances: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(-np.log1p(-2 * np.minimum(chances, _MOST_CHANCE)))


def rates_of(size_db: NDArray[np.float64]) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):
        return rates_of_chances(1 / (1 + np.exp(size_db / DB_PER_NAT)))


def sizes_db_of(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """inf for a rate of 0."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(DB_PER_NAT * np.log1p(2 / np.expm1(rates)))


def changed(rates: NDArray[np.float64], changes: NDArray[np.float64]) -> NDArray[np.float64]:
    """What is left of a rate that has been taken away is rounding error, and counts as 0."""
    total = rates + changes
    return np.where(total > 1e-11 * rates, total, 0)
