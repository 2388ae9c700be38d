"""One part of a model, in the order and the units that the engine takes."""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.model.faults import Faults
from gpudecode.model.hypergraph.bases import Basis
from gpudecode.model.hypergraph.erasures import Erasures
from gpudecode.model.lists import Lists
from gpudecode.model.rates import changed, rates_of, sizes_db_of
from gpudecode.model.weights import chances_of, weights_in_steps

NO_UPDATES = Lists(np.zeros(1, np.int32), np.zeros((0, 2), np.int32))
FEW_COLUMNS = 200
_LEAST_SILENT_SHARE = 1e-6  # Of a column's chance, in case a herald fails to fire.
# The buffer keeps every region that matters clear of the columns that a tile's end cuts off.
_TILE_REACHES, _BUFFER_REACHES = 12, 3
_SMALL_TILE_ENTRIES = 1 << 14  # Such a tile is made twice as long, since the cache has room.


class WindowPlaces(NamedTuple):
    """Among detectors in the order of time. Those outside are there so that no error is cut."""

    start: int
    first_of_buffer: int
    end: int


class PartTables:
    """A *check* is one of the decoded detectors, by its place here."""

    def __init__(self, basis: Basis, step_db: float, window: WindowPlaces | None = None) -> None:
        (faults, decoded, self._members), self.step_db = basis, step_db
        detectors = np.flatnonzero(decoded)
        if window is None:
            detectors = _neighbors_together(faults.symptoms, detectors)
        self.check_of_detector = np.full(len(decoded), -1, np.int32)
        self.check_of_detector[detectors] = np.arange(len(detectors))
        checks = faults.symptoms[:, detectors].sorted_indices()
        self.order = np.argsort(checks.indices[checks.indptr[:-1]], kind="stable")
        self.checks, self.faults = checks[self.order], faults.of_rows(self.order)
        self.weights = weights_in_steps(self.faults.weight_db, step_db)
        self.chances = chances_of(self.weights * step_db)
        self.typical_weight = (
            np.average(self.weights, weights=self.chances) if len(self.weights) else 1
        )
        self.has_redundant_checks = _has_redundant_checks(faults)
        self.reach = max(16, 3 * _widest_span(self.checks) // 2)
        self.tiles, self.herald_updates = _tiles(self.checks, self.reach), NO_UPDATES
        if window is not None:
            low, buffer, high = np.searchsorted(detectors, window)
            self.tiles = np.array(
                [[low, buffer, *_first_cuts(self.checks, np.array([high])), high]], np.int32
            )
        self.checks_at_once = int(self.tiles[0, -1]) if len(self.tiles) else len(detectors)

    def changed_weights(self, changes: Any, usual_rates: NDArray[np.float64], most: int) -> Any:
        """Sparse, in steps, for rows of changes to the rates of the model's faults.

        A column's weight may count only a share of its faults, so a loss shrinks it in proportion.
        """
        found, total = (changes @ self.members).tocsr(), usual_rates @ self.members + 1e-300
        gain, total, own = found.data, total[found.indices], self._rates[found.indices]
        rates = np.where(gain > 0, own + gain, own * changed(total, gain) / total)
        found.data = np.minimum(weights_in_steps(sizes_db_of(rates), self.step_db), most)
        return found

    def with_heralds(self, erasures: Erasures, usual_rates: NDArray[np.float64]) -> PartTables:
        """Each column weighs what it does if no herald fires."""
        heard, total = copy(self), usual_rates @ self.members + 1e-300
        left = changed(total, -(erasures.heralded_rates @ self.members)) / total
        heard._rates = self._rates * np.maximum(left, _LEAST_SILENT_SHARE)
        heard.weights = weights_in_steps(sizes_db_of(heard._rates), self.step_db)
        fired = heard.changed_weights(erasures.rates_if_fired, usual_rates, _native.FAR)
        items = np.stack([fired.indices, fired.data], axis=1).astype(np.int32)
        heard.herald_updates = Lists(fired.indptr.astype(np.int32), items)
        return heard

    @cached_property
    def is_small_and_sparse(self) -> bool:
        """No column has over three checks, and no two share a pair. Beliefs are at their best."""
        checks = self.checks
        if checks.shape[0] > FEW_COLUMNS or np.diff(checks.indptr).max(initial=0) > 3:
            return False
        dense = checks.toarray().astype(np.float32)
        return bool((np.triu(dense @ dense.T, 1) <= 1).all())

    @cached_property
    def members(self) -> Any:
        return self._members[:, self.order]

    @cached_property
    def _rates(self) -> NDArray[np.float64]:
        return rates_of(self.faults.weight_db)


def _has_redundant_checks(faults: Faults) -> bool:
    """As in a 3D toric code. Beliefs then count the same evidence several times."""
    used = np.count_nonzero(np.bincount(faults.symptoms.indices)[: faults.num_detectors])
    return len(faults) > FEW_COLUMNS and bool(
        used > 0.6 * len(faults) and (faults.rank or used) < 0.8 * used
    )


def _tiles(checks: Any, reach: int) -> NDArray[np.int32]:
    """Rows of a first check, a buffer's first, the first cut, and the end. None if it is short."""
    total, buffer = checks.shape[1], _BUFFER_REACHES * reach
    length = _TILE_REACHES * reach
    count = round(
        (total - buffer) / (length << (length * checks.nnz < _SMALL_TILE_ENTRIES * total))
    )
    if count < 2 or _spans(checks).max() > 2 * reach:
        return np.zeros((0, 4), np.int32)
    lows = np.arange(count + 1) * (total - buffer) // count
    buffers, highs = [*lows[1:-1], total], lows[1:] + buffer
    return np.column_stack([lows[:-1], buffers, _first_cuts(checks, highs), highs]).astype(np.int32)


def _first_cuts(checks: Any, ends: NDArray[np.int64]) -> NDArray[np.int32]:
    """For each end: the check at which the first column starts that reaches past it."""
    firsts = checks.indices[checks.indptr[:-1]]
    columns = np.searchsorted(np.maximum.accumulate(firsts + _spans(checks)), ends)
    return np.asarray(np.append(firsts, checks.shape[1])[columns])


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
