"""Straight-line fits to logarithms, as the paper makes them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Line:
    """`log10(y) = intercept + slope * x`."""

    slope: float
    intercept: float
    slope_error: float

    def at(self, x: float) -> float:
        return float(10 ** (self.intercept + self.slope * x))


def fit_exponential(x: ArrayLike, y: ArrayLike, y_error: ArrayLike = 0.0) -> Line:
    """Unweighted least squares. The error carries `y_error` through, and leaves out any misfit."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    if len(xs) < 2:
        return Line(math.nan, math.nan, math.nan)
    slope, intercept = np.polyfit(xs, np.log10(ys), 1)
    influence = (xs - xs.mean()) / ((xs - xs.mean()) ** 2).sum()
    error = np.linalg.norm(influence * np.asarray(y_error) / ys) / math.log(10)
    return Line(float(slope), float(intercept), float(error))


def fit_power_law(x: ArrayLike, y: ArrayLike, y_error: ArrayLike = 0.0) -> Line:
    """The slope is the exponent."""
    return fit_exponential(np.log10(np.asarray(x, dtype=float)), y, y_error)
