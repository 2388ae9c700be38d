"""One part of a model, in the order and the units that the engine takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.faults import Faults
from gpudecode.model.weights import chances_of, weights_in_steps

_TYPICAL_BELIEF = 22  # Of the errors that happen. A belief is a signed byte.
# The buffer keeps every region that matters clear of the columns that a tile's end cuts off.
_TILE_REACHES, _BUFFER_REACHES = 12, 3


class PartTables:
    """A *check* is one of the decoded detectors, by its place here."""

    def __init__(self, faults: Faults, decoded: NDArray[np.bool_], step_db: float) -> None:
        self.step_db = step_db
        detectors = _neighbors_together(faults.symptoms, np.flatnonzero(decoded))
        self.check_of_detector = np.full(len(decoded), -1, np.int32)
        self.check_of_detector[detectors] = np.arange(len(detectors))
        checks = faults.symptoms[:, detectors].sorted_indices()
        self.order = np.argsort(checks.indices[checks.indptr[:-1]], kind="stable")
        self.checks, self.faults = checks[self.order], faults.of_rows(self.order)
        self.weights = weights_in_steps(self.faults.weight_db, step_db)
        self.chances = chances_of(self.weights * step_db)
        typical = np.average(self.weights, weights=self.chances) if len(self.weights) else 1
        self.units_per_step = max(1, round(2**16 * _TYPICAL_BELIEF / typical))
        self.reach = max(16, 3 * _widest_span(self.checks) // 2)
        self.tiles = _tiles(self.checks, self.reach)
        self.checks_at_once = int(self.tiles[0, 2]) if len(self.tiles) else len(detectors)


def _tiles(checks: Any, reach: int) -> NDArray[np.int32]:
    """Rows of a first check, the first of a buffer, and the one past it. None for a short model."""
    total, buffer = checks.shape[1], _BUFFER_REACHES * reach
    count = round((total - buffer) / (_TILE_REACHES * reach))
    if count < 2 or _spans(checks).max() > 2 * reach:
        return np.zeros((0, 3), np.int32)
    lows = np.arange(count + 1) * (total - buffer) // count
    return np.column_stack([lows[:-1], [*lows[1:-1], total], lows[1:] + buffer]).astype(np.int32)


def _spans(checks: Any) -> NDArray[np.int32]:
    return np.asarray(checks.indices[checks.indptr[1:] - 1] - checks.indices[checks.indptr[:-1]])


def _widest_span(checks: Any) -> int:
    """Of the places of a column's checks, but for a few outliers."""
    spans = _spans(checks.sorted_indices())
    return int(np.sort(spans)[len(spans) * 19 // 20]) if len(spans) else 0


def _neighbors_together(symptoms: Any, detectors: NDArray[np.intp]) -> NDArray[np.intp]:
    """The search works on regions of checks. Their own order is kept if it serves, as time does."""
    from scipy.sparse.csgraph import breadth_first_order

    checks = symptoms[:, detectors].astype(bool)
    own_span = _widest_span(checks)
    if 8 * own_span <= len(detectors) or np.diff(checks.indptr).max() > 64:
        return detectors
    neighbors = (checks.T @ checks).tocsr().sorted_indices()
    order = checks.indices[:1]
    for _ in range(2):  # The second search starts at one end.
        order = breadth_first_order(neighbors, order[-1], return_predecessors=False)
    order = np.append(order, np.setdiff1d(np.arange(len(detectors)), order))
    return detectors[order] if 2 * _widest_span(checks[:, order]) < own_span else detectors
