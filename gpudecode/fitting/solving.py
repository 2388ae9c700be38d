"""The rates that explain the cumulants, drawn toward the given model as far as the data ask."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from gpudecode.fitting.equations import Equations, Floats

# Of the prior on each rate's logarithm. They are tried in turn, until one predicts worse.
_WIDTHS = 0.01, 0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4
_MOST_LOG_CHANGE = 12


class Sample(NamedTuple):
    odd_counts: Floats  # By subset.
    shots: int


def solve(equations: Equations, given: Floats, halves: list[Sample]) -> Floats:
    """Each half of the shots is fitted, and the other judges the width of the prior."""
    whole = Sample(halves[0].odd_counts + halves[1].odd_counts, halves[0].shots + halves[1].shots)
    seen, *parts = (
        equations.cumulants(1 - 2 * one.odd_counts / max(1, one.shots)) for one in (whole, *halves)
    )
    centre = given * _overall_factor(equations, given, seen, whole.shots)
    variances, starts = equations.variances(centre), [np.zeros(len(given))] * 2
    least, width, logs = np.inf, _WIDTHS[0], starts[0]
    for tried in _WIDTHS if halves[1].shots else ():
        starts = [
            _likeliest(equations, part, half.shots / variances, centre, tried, start)
            for part, half, start in zip(parts, halves, starts, strict=True)
        ]
        loss = sum(
            np.nansum((equations.matrix @ (centre * np.exp(own)) - other) ** 2 / variances)
            for own, other in zip(starts, parts[::-1], strict=True)
        )
        if loss >= least:
            break
        least, width, logs = loss, tried, np.mean(starts, axis=0)
    for _ in range(2):  # Variances follow the model as it is fitted, and never the noisy data.
        precisions = whole.shots / equations.variances(centre * np.exp(logs))
        logs = _likeliest(equations, seen, precisions, centre, width, logs)
    return np.asarray(centre * np.exp(logs))


def _overall_factor(equations: Equations, given: Floats, seen: Floats, shots: int) -> float:
    """It has a prior of its own, so that a few shots move it little."""
    expected, precisions = equations.matrix @ given, np.isfinite(seen) / equations.variances(given)
    ratio = np.nansum(seen * expected * precisions) / (expected**2 @ precisions + 1e-300)
    errors = shots * given.sum() / 2
    return float((errors * max(ratio, 0) + 4) / (errors + 4))


def _likeliest(
    equations: Equations,
    seen: Floats,
    precisions: Floats,
    centre: Floats,
    width: float,
    start: Floats,
) -> Floats:
    """The logarithms of the rates over `centre`, by weighted least squares."""
    matrix, precisions, seen = equations.matrix, precisions * np.isfinite(seen), np.nan_to_num(seen)
    # In these units the loss curves alike in every direction, which the solver needs.
    units = ((centre * np.exp(start)) ** 2 * (matrix.T @ precisions) + width**-2) ** -0.5

    def loss(steps: Floats) -> tuple[float, Floats]:
        logs = (start + units * steps).clip(-_MOST_LOG_CHANGE, _MOST_LOG_CHANGE)
        rates = centre * np.exp(logs)
        misses = matrix @ rates - seen
        slope = rates * (matrix.T @ (precisions * misses)) + logs / width**2
        return float((precisions * misses**2).sum() + (logs**2).sum() / width**2) / 2, units * slope

    found = minimize(
        loss, 0 * start, jac=True, method="L-BFGS-B", options={"maxiter": 100, "gtol": 0.02}
    )
    return np.asarray(start + units * found.x).clip(-_MOST_LOG_CHANGE, _MOST_LOG_CHANGE)
